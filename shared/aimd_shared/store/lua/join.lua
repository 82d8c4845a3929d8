-- Adds a worker to the cluster. Returns an empty list, or the session that already has this name and its lease.
claim_format()
local holder = call('HGET', P .. 'names', args.name)
if holder == args.session then return {} end
if holder then
  return {holder, call('ZSCORE', LEASES, holder)}
end
call('HSET', P .. 'names', args.name, args.session)
call('HSET', P .. 'worker:' .. args.session, 'name', args.name, 'spec', args.spec, 'status', args.status,
  'max_attempts', args.max_attempts, 'commits', 0, 'follows_policy', 1, 'beacon', args.beacon,
  'address', args.address)
call('ZADD', LEASES, NOW + args.lease_s, args.session)
notify('workers')
return {}
