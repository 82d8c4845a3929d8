-- Shared by every script: the sorted sets that jobs are listed from, and the ending of a job.
-- A job has the same score in each set, its place in the order of acceptance.
local ALL, UNFINISHED, FAILED = P .. 'index:all', P .. 'index:unfinished', P .. 'index:failed'

local function add_to_index(ids, also)
  if #ids == 0 then return end
  local before, scored = call('HINCRBY', META, 'indexed', #ids) - #ids, {}
  for i, id in ipairs(ids) do scored[2 * i - 1], scored[2 * i] = string.format('%d', before + i), id end
  call_with_all('ZADD', ALL, scored)
  if also then call_with_all('ZADD', also, scored) end
end

-- Returns the ids that are in no index, since an earlier release stored their jobs.
local function unindexed(ids)
  local missing = {}
  for i, place in ipairs(read_all(ALL, ids, 'ZMSCORE')) do
    if not place then missing[#missing + 1] = ids[i] end
  end
  return missing
end

local function copy_places(ids, key)
  local scored = {}
  for i, place in ipairs(read_all(ALL, ids, 'ZMSCORE')) do add_pair(scored, place, ids[i]) end
  call_with_all('ZADD', key, scored)
end

local function stored_bytes(id)
  return call('HSTRLEN', JOBS, id) + call('HSTRLEN', PAYLOADS, id)
end

-- Stores jobs as ended. Each is {id, head and ticket, result or error, whether it failed}.
-- A failed job keeps its payload, so that it can be retried.
local function end_jobs(jobs)
  if #jobs == 0 then return end
  local ids, lines, entries, done, failed, bytes = {}, {}, {}, {}, {}, 0
  for i, job in ipairs(jobs) do
    local id, entry = job[1], job[2] .. '\t' .. job[3]
    ids[i], lines[i], entries[2 * i - 1], entries[2 * i] = id, job[2], id, entry
    bytes = bytes + #entry + (job[4] and call('HSTRLEN', PAYLOADS, id) or 0)
    table.insert(job[4] and failed or done, id)
  end
  call_with_all('HSET', JOBS, entries)
  call_with_all('HDEL', PAYLOADS, done)
  if call('EXISTS', DEADLINES) == 1 then call_with_all('ZREM', DEADLINES, ids) end
  if call_with_all('ZREM', UNFINISHED, ids) < #ids then add_to_index(unindexed(ids)) end
  if #failed > 0 then
    copy_places(failed, FAILED)
    call('HINCRBY', META, 'failed', #failed)
  end
  call('RPUSH', P .. 'finished', time[1] .. '\n' .. table.concat(ids, '\n'))
  call('HINCRBY', META, 'finished', #ids)
  call('HINCRBY', META, 'kept_bytes', bytes)
  add_record('requests', table.concat(lines, '\n'))
end

