-- Takes or renews the lease of a role, such as generator. Returns 0 if another holder's lease is still running.
local ROLES = P .. 'attendants'
local held = call('HGET', ROLES, args.role)
if held then
  local holder, ends = unpack(cjson.decode(held))
  if holder ~= args.holder and ends > tonumber(NOW) then return 0 end
end
call('HSET', ROLES, args.role, cjson.encode({args.holder, NOW + args.lease_s, args.body}))
-- A role that is named after a process is never taken again, so each new one clears away those that have lapsed.
if not held then
  local roles = call('HGETALL', ROLES)
  for i = 1, #roles, 2 do
    if cjson.decode(roles[i + 1])[2] < tonumber(NOW) then call('HDEL', ROLES, roles[i]) end
  end
end
if args.wake then notify('workers') end
return 1
