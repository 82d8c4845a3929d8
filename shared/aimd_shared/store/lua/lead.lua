-- Starts a term, unless another dispatcher's lease is running. Returns the policy's last snapshot.
claim_format()
local holder = leader()
-- A leader of the first release keeps no lease in META. Take over from it once any ticket has more than six fields:
-- it cannot read those, and would drop such a job if its worker were lost.
local meta = call('HMGET', META, 'leader', 'later_fields')
if meta[2] and holder ~= meta[1] then holder = false end
if holder and string.sub(holder, 1, #args.dispatcher) ~= args.dispatcher then return false end
renew_lead(args.term, args.lease_ms)
local policy = call('HGET', META, 'admission')
if policy and policy ~= args.admission then
  -- Tell the workers that the policy has changed, so that they reset their state. A worker too old to understand that
  -- is retired, and rejoins.
  for _, session in ipairs(call('ZRANGE', LEASES, 0, -1)) do
    if call('HEXISTS', P .. 'worker:' .. session, 'follows_policy') == 1 then
      deliver(session, 'policy', args.admission)
    else
      call('ZADD', LEASES, 0, session)
    end
  end
  call('HDEL', META, 'snapshot', 'view')
end
call('HSET', META, 'admission', args.admission, 'admission_traits', args.traits)
return call('HMGET', META, 'snapshot', 'view')
