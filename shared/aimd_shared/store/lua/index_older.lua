-- Indexes one batch of the jobs that an earlier release stored. Returns 1 if there may be more.
local cursor = call('HGET', META, 'index_cursor') or '0'
if cursor == '0' and call('ZCARD', ALL) >= call('HLEN', JOBS) then return 0 end

local ids, seen, bytes = {}, {}, 0
local function note(id)
  if not seen[id] then ids[#ids + 1], seen[id] = id, true end
end
local page = redis.pcall('HSCAN', JOBS, cursor, 'COUNT', BATCH, 'NOVALUES')
if page.err then
  -- Before Redis 7.4, HSCAN returns the values too. They may be large, so scan in small steps.
  repeat
    page = call('HSCAN', JOBS, cursor, 'COUNT', 1)
    cursor = page[1]
    for i = 1, #page[2], 2 do
      note(page[2][i])
      bytes = bytes + #page[2][i + 1]
    end
  until cursor == '0' or #ids >= BATCH or bytes > BATCH_BYTES
else
  cursor = page[1]
  for _, id in ipairs(page[2]) do note(id) end
end
call('HSET', META, 'index_cursor', cursor)

local done, failed, unfinished, kept_bytes = {}, {}, {}, 0
for _, id in ipairs(unindexed(ids)) do
  local size = call('HSTRLEN', JOBS, id)
  local state = size > SHORT_ENTRY_BYTES and 'done' or state_and_session(call('HGET', JOBS, id))
  local group = state == 'done' and done or state == 'failed' and failed or unfinished
  group[#group + 1] = id
  if group ~= unfinished then kept_bytes = kept_bytes + size end
end
add_to_index(done)
add_to_index(failed, FAILED)
add_to_index(unfinished, UNFINISHED)
call('HINCRBY', META, 'kept_bytes', kept_bytes)
return 1
