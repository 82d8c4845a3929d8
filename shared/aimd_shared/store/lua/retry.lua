-- Accepts a failed job anew, if its entry is still the one that the caller saw.
local id = id_of(args.ticket)
if call('HEXISTS', PAYLOADS, id) == 0 then return 'no payload' end
if call('HGET', JOBS, id) ~= args.seen then return 'changed' end
local accepted, finished = counters('accepted', 'finished')
if accepted - finished >= args.max_queue then return 'full' end

call('HINCRBY', META, 'kept_bytes', -stored_bytes(id))
call('HSET', JOBS, id, QUEUED .. args.ticket)
call('ZREM', FAILED, id)
if args.start_by then call('ZADD', DEADLINES, args.start_by, id) end
copy_places({id}, UNFINISHED)
-- The id is still in the list of finished jobs. This count makes `tidy` skip it there, once for each retry.
call('HINCRBY', P .. 'reprieved', id, 1)
call('HINCRBY', META, 'accepted', 1)
call('HINCRBY', META, 'retried', 1)
notify(enqueue('RPUSH', {args.ticket}))
return 'queued'
