-- Shared by every script. KEYS[1] is the key prefix, ARGV[1] the arguments as JSON, and ARGV[2] the channel.
-- Entries share one hash, so that a batch is one command: a command costs far more than a field does.
local call = redis.call
local FORMAT = '1'
local P = KEYS[1] .. ':v' .. FORMAT .. ':'
local META, QUEUE, LEASES = P .. 'meta', P .. 'queue', P .. 'leases'
local JOBS, PAYLOADS = P .. 'jobs', P .. 'payloads'
local BATCH, MAX_ARGUMENTS = 1000, 4000
local args = cjson.decode(ARGV[1])
local time = call('TIME')
local NOW = string.format('%d.%06d', time[1], time[2])

local function claim_format()
  local found = call('GET', KEYS[1] .. ':format')
  if not found then
    call('SET', KEYS[1] .. ':format', FORMAT)
  elseif found ~= FORMAT then
    error({err = 'AIMDFORMAT ' .. found})
  end
end

-- unpack overflows Lua's stack at about 8,000 values.
local function call_with_all(command, key, values)
  for first = 1, #values, MAX_ARGUMENTS do
    call(command, key, unpack(values, first, math.min(first + MAX_ARGUMENTS - 1, #values)))
  end
end

local function read_all(key, fields)
  local values = {}
  for first = 1, #fields, MAX_ARGUMENTS do
    local part = call('HMGET', key, unpack(fields, first, math.min(first + MAX_ARGUMENTS - 1, #fields)))
    for i = 1, #part do values[first + i - 1] = part[i] end
  end
  return values
end

local function add_pair(list, field, value)
  local length = #list
  list[length + 1], list[length + 2] = field, value
end

local function enqueue(command, tickets)
  call_with_all(command, QUEUE, tickets)
  return call('HINCRBY', META, 'enqueued', #tickets)
end

local function return_to_front(tickets)
  local entries = {}
  for _, ticket in ipairs(tickets) do add_pair(entries, id_of(ticket), QUEUED .. ticket) end
  call_with_all('HSET', JOBS, entries)
  call('HINCRBY', META, 'returned', #tickets)
  return enqueue('LPUSH', tickets)
end

local function notify(message)
  call('PUBLISH', ARGV[2] or P .. 'news', message)
end

local function add_record(kind, body)
  call('XADD', P .. 'records', '*', 'n', call('HINCRBY', META, 'records', 1), 'kind', kind, 'body', body)
end

local function deliver(session, kind, body)
  call('XADD', P .. 'inbox:' .. session, '*', 'kind', kind, 'at', NOW, 'body', body)
end

local function mark_finished(ids, lines)
  if #ids == 0 then return end
  call_with_all('HDEL', PAYLOADS, ids)
  call('RPUSH', P .. 'finished', time[1] .. '\n' .. table.concat(ids, '\n'))
  call('HINCRBY', META, 'finished', #ids)
  add_record('requests', table.concat(lines, '\n'))
end

local function counters(...)
  local values = call('HMGET', META, ...)
  for i = 1, #values do values[i] = tonumber(values[i]) or 0 end
  return unpack(values)
end

-- A retired session keeps a score of 0 until its jobs are back in the batch queue.
local function is_member(session)
  return (tonumber(call('ZSCORE', LEASES, session)) or 0) > 0
end

local function leads(term)
  return call('GET', P .. 'leader') == term
end
