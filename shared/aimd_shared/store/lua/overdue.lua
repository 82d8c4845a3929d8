-- Returns the entries of one batch of queued jobs whose deadline has passed.
local ids = call('ZRANGE', DEADLINES, '-inf', NOW, 'BYSCORE', 'LIMIT', 0, BATCH)
local queued, held, over = {}, {}, {}
for i, entry in ipairs(read_unless_done(ids)) do
  local state = state_and_session(entry)
  if state == 'queued' then
    queued[#queued + 1] = entry
  elseif state == 'admitted' or state == 'running' then
    -- Only its worker knows whether it has started. Check again later, since it may be returned to the queue.
    add_pair(held, NOW + args.look_again_s, ids[i])
  else
    over[#over + 1] = ids[i]
  end
end
call_with_all('ZADD', DEADLINES, held)
call_with_all('ZREM', DEADLINES, over)
return {NOW, queued}
