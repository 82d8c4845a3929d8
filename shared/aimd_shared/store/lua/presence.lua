-- Returns the session, lease and count of subscribers of each worker that has a beacon.
-- It also shortens leases that end too far ahead. After Redis's clock is set back, a dead service would otherwise
-- keep its lease for that much longer.
local function is_too_long(ends, lease_s)
  return (tonumber(ends) or 0) > NOW + lease_s + 0.01
end

if is_too_long(call('HGET', META, 'leads_until'), args.leader_lease_s) then
  renew_lead(leader(), args.leader_lease_s * 1000)
end

local rows = {}
local leases = call('ZRANGE', LEASES, '(0', '+inf', 'BYSCORE', 'WITHSCORES')
for i = 1, #leases, 2 do
  local session = leases[i]
  if is_too_long(leases[i + 1], args.lease_s) then call('ZADD', LEASES, NOW + args.lease_s, session) end
  local count = subscribers(session)
  if count then rows[#rows + 1] = {session, leases[i + 1], count} end
end
return rows
