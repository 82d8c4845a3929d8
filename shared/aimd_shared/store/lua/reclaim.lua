-- Takes from a retired session the batch that `retire` showed, unless someone has since. Returns how many are left.
local session = args.session
local WORKER, HELD = P .. 'worker:' .. session, P .. 'held:' .. session
if call('ZSCORE', LEASES, session) ~= '0' or call('LLEN', HELD) ~= args.held then return call('LLEN', HELD) end
local left = args.held - #args.returned - #args.failed
call('LTRIM', HELD, 0, left - args.held - 1)

local ids, lines = {}, {}
for i, job in ipairs(args.failed) do
  ids[i], lines[i] = job[1], job[2]
  call('HSET', JOBS, job[1], job[2] .. '\t' .. job[3])
end
mark_finished(ids, lines)
call('HINCRBY', META, 'failed', #ids)
return_to_front(args.returned)

if left == 0 then
  call('HDEL', P .. 'names', call('HGET', WORKER, 'name'))
  call('DEL', WORKER, P .. 'inbox:' .. session)
  call('ZREM', LEASES, session)
end
notify('workers')
return left
