-- Requeues or fails the batch of a retired session's jobs that `retire` returned, unless another caller has done so.
-- Returns how many jobs the session still holds.
local session = args.session
local WORKER, HELD = P .. 'worker:' .. session, P .. 'held:' .. session
if call('ZSCORE', LEASES, session) ~= '0' or call('LLEN', HELD) ~= args.held then return call('LLEN', HELD) end
local left = args.held - #args.returned - #args.failed
local cancelled = discard_cancelled(CANCELLED .. ':' .. session, call('RPOP', HELD, args.held - left) or {})

-- The first item of each job is its ticket as the worker held it.
local failed, returned = {}, {}
for _, job in ipairs(args.failed) do
  if not cancelled[job[1]] then failed[#failed + 1] = {id_of(job[1]), job[2], job[3], true} end
end
for _, job in ipairs(args.returned) do
  if not cancelled[job[1]] then returned[#returned + 1] = job[2] end
end
end_jobs(failed)
return_to_front(returned)

if left == 0 then
  call('HDEL', P .. 'names', call('HGET', WORKER, 'name'))
  call('DEL', WORKER, P .. 'inbox:' .. session)
  call('ZREM', LEASES, session)
end
notify('workers')
return left
