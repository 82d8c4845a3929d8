-- Ends a session, and shows the newest batch of its jobs. Only the worker itself may end a running lease.
local WORKER, HELD = P .. 'worker:' .. args.session, P .. 'held:' .. args.session
local lease = tonumber(call('ZSCORE', LEASES, args.session))
if not lease or (lease >= tonumber(NOW) and not args.own) then return false end
call('ZADD', LEASES, 0, args.session)
if args.own then call('HSET', WORKER, 'left', 1) end
local tickets, ids = call('LRANGE', HELD, -BATCH, -1), {}
for i, ticket in ipairs(tickets) do ids[i] = id_of(ticket) end
return {NOW, call('LLEN', HELD), call('HMGET', WORKER, 'max_attempts', 'left'), tickets, read_unless_done(ids)}
