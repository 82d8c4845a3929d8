-- Ends a session, and returns the newest batch of its jobs. A lease that is still running can be ended only by the
-- worker itself, or by a dispatcher that has seen no beacon since the lease was last renewed.
local WORKER, HELD = P .. 'worker:' .. args.session, P .. 'held:' .. args.session
local lease = call('ZSCORE', LEASES, args.session)
if not lease then return false end
if args.own then
  call('HSET', WORKER, 'left', 1)
elseif tonumber(lease) >= tonumber(NOW) then
  if lease ~= args.closed_at_lease or subscribers(args.session) ~= 0 then return false end
  call('HSET', WORKER, 'cut_short', lease)
end
call('ZADD', LEASES, 0, args.session)
local tickets, ids = call('LRANGE', HELD, -BATCH, -1), {}
for i, ticket in ipairs(tickets) do ids[i] = id_of(ticket) end
local worker = call('HMGET', WORKER, 'max_attempts', 'left', 'cut_short')
return {NOW, call('LLEN', HELD), worker, tickets, read_unless_done(ids)}
