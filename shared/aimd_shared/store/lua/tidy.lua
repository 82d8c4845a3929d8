-- Queues the retries that are due, and forgets one batch of old results. Returns 1 if there is more to do.
local FINISHED, REPRIEVED = P .. 'finished', P .. 'reprieved'
local MOST_FREED_BYTES = 16 * BATCH_BYTES
local back_s = counters('tidied') - NOW
if back_s > 0 then call('HINCRBYFLOAT', META, 'stepped_back', string.format('%.6f', back_s)) end
call('HSET', META, 'tidied', NOW)
local due = call('ZRANGE', DELAYED, '-inf', retry_clock(), 'BYSCORE', 'LIMIT', 0, BATCH)
if #due > 0 then
  call_with_all('ZREM', DELAYED, due)
  notify(enqueue('RPUSH', due))
end

local front, dropped = call('EXISTS', CANCELLED) == 1 and call('LRANGE', QUEUE, 0, BATCH - 1) or {}, 0
local cancelled = cancelled_among(CANCELLED, front)
while cancelled[front[dropped + 1]] do dropped = dropped + 1 end
if dropped > 0 then discard_cancelled(CANCELLED, call('LPOP', QUEUE, dropped)) end

call('XTRIM', P .. 'records', 'MINID', string.format('%d', math.max(NOW - args.record_ttl_s, 0) * 1000))

local finished, forgotten, kept_bytes = counters('finished', 'forgotten', 'kept_bytes')
local any_reprieved, all_indexed = call('EXISTS', REPRIEVED) == 1, call('ZCARD', ALL) >= call('HLEN', JOBS)
local any_failed = call('EXISTS', FAILED) == 1
local ids, passed, freed_bytes, uncounted_bytes = {}, 0, 0, 0

local function has_done_enough()
  return passed >= BATCH or freed_bytes + uncounted_bytes >= MOST_FREED_BYTES
end

local function must_forget(second)
  return not has_done_enough() and (second + 1 + args.result_ttl_s <= tonumber(NOW)
    or finished - forgotten - passed > args.max_results or kept_bytes - freed_bytes > args.max_kept_bytes)
end

local function forget(id)
  passed = passed + 1
  if any_reprieved and call('HEXISTS', REPRIEVED, id) == 1 then
    if call('HINCRBY', REPRIEVED, id, -1) == 0 then call('HDEL', REPRIEVED, id) end
    return
  end
  ids[#ids + 1] = id
  if all_indexed or call('ZSCORE', ALL, id) then
    freed_bytes = freed_bytes + (any_failed and stored_bytes(id) or call('HSTRLEN', JOBS, id))
  else
    uncounted_bytes = uncounted_bytes + stored_bytes(id)
  end
end

while true do
  local group = call('LINDEX', FINISHED, 0)
  local second, start = string.match(group or '', '^(%d+)\n()')
  if not second or not must_forget(second) then break end
  repeat
    local id = string.match(group, '[^\n]+', start)
    forget(id)
    start = start + #id + 1
  until start > #group or not must_forget(second)
  if start > #group then
    call('LPOP', FINISHED)
  else
    call('LSET', FINISHED, 0, second .. '\n' .. string.sub(group, start))
  end
end
if passed > 0 then
  for _, key in ipairs({JOBS, PAYLOADS}) do call_with_all('HDEL', key, ids) end
  for _, key in ipairs({ALL, UNFINISHED, any_failed and FAILED or nil}) do call_with_all('ZREM', key, ids) end
  call('HINCRBY', META, 'forgotten', passed)
  call('HSET', META, 'kept_bytes', string.format('%d', math.max(kept_bytes - freed_bytes, 0)))
end
return (has_done_enough() or #due == BATCH or dropped == BATCH) and 1 or 0
