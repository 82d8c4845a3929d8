-- Takes or renews the lease of a role, such as generator. Returns 0 if another holder's lease is still running.
local ROLES = P .. 'attendants'
local held = call('HGET', ROLES, args.role)
if held then
  local holder, ends = unpack(cjson.decode(held))
  if holder ~= args.holder and ends > tonumber(NOW) then return 0 end
end
call('HSET', ROLES, args.role, cjson.encode({args.holder, NOW + args.lease_s, args.body}))
if args.wake then notify('workers') end
return 1
