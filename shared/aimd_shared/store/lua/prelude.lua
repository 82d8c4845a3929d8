-- Shared by every script. KEYS[1] is PREFIX:format, ARGV[1] the arguments as JSON, and ARGV[2] the channel.
-- Entries share one hash, so that a batch is one command: a command costs far more than a field does.
local call = redis.call
local FORMAT = '1'
local P = string.match(KEYS[1], '^[^:]+') .. ':v' .. FORMAT .. ':'
local META, QUEUE, LEASES = P .. 'meta', P .. 'queue', P .. 'leases'
local JOBS, PAYLOADS, DELAYED = P .. 'jobs', P .. 'payloads', P .. 'delayed'
local LEADER, CANCELLED, DEADLINES = P .. 'leader', P .. 'cancelled', P .. 'deadlines'
local BATCH, BATCH_BYTES, MAX_ARGUMENTS = 250, 1048576, 4000
-- Only a result makes an entry longer than this.
local SHORT_ENTRY_BYTES = 10000
local args = cjson.decode(ARGV[1])
local time = call('TIME')
local NOW = string.format('%d.%06d', time[1], time[2])

local function claim_format()
  local found = call('GET', KEYS[1])
  if not found then
    call('SET', KEYS[1], FORMAT)
  elseif found ~= FORMAT then
    error({err = 'AIMDFORMAT ' .. found})
  end
end

-- unpack overflows Lua's stack at about 8,000 values.
local function call_with_all(command, key, values)
  local total = 0
  for first = 1, #values, MAX_ARGUMENTS do
    total = total + call(command, key, unpack(values, first, math.min(first + MAX_ARGUMENTS - 1, #values)))
  end
  return total
end

local function read_all(key, fields, command)
  local values = {}
  for first = 1, #fields, MAX_ARGUMENTS do
    local part = call(command or 'HMGET', key, unpack(fields, first, math.min(first + MAX_ARGUMENTS - 1, #fields)))
    for i = 1, #part do values[first + i - 1] = part[i] end
  end
  return values
end

local function add_pair(list, field, value)
  local length = #list
  list[length + 1], list[length + 2] = field, value
end

local function column(rows, index)
  local values = {}
  for i, row in ipairs(rows) do values[i] = row[index] end
  return values
end

-- Each job's entry, or false if it is done or unknown. A done job is known by its missing payload, so that its
-- result, which may be large, is never read.
local function read_unless_done(ids)
  local entries = {}
  for i, id in ipairs(ids) do entries[i] = call('HEXISTS', PAYLOADS, id) == 1 and call('HGET', JOBS, id) end
  return entries
end

-- Removing a ticket from the middle of a list is slow. So a cancelled job's ticket stays in the list and is noted in
-- a set. Whoever pops the ticket drops it. This returns those of `tickets` that are in the set `key`.
local function cancelled_among(key, tickets)
  local cancelled = {}
  if #tickets == 0 or call('EXISTS', key) == 0 then return cancelled end
  for i, flag in ipairs(read_all(key, tickets, 'SMISMEMBER')) do
    if flag == 1 then cancelled[tickets[i]] = true end
  end
  return cancelled
end

local function discard_cancelled(key, tickets)
  local cancelled = cancelled_among(key, tickets)
  if next(cancelled) then call_with_all('SREM', key, tickets) end
  return cancelled
end

-- The clock for retries, which never goes back. When Redis's clock is set back, `tidy` adds the step to
-- 'stepped_back'.
local function retry_clock()
  return NOW + (tonumber(call('HGET', META, 'stepped_back')) or 0)
end

local function queue_length()
  return call('LLEN', QUEUE) - call('SCARD', CANCELLED)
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
  call('PUBLISH', ARGV[2], message)
end

local function add_record(kind, body)
  call('XADD', P .. 'records', '*', 'n', call('HINCRBY', META, 'records', 1), 'kind', kind, 'body', body)
end

local function deliver(session, kind, body)
  call('XADD', P .. 'inbox:' .. session, '*', 'kind', kind, 'at', NOW, 'body', body)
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

-- How many subscribe to a worker's beacon. Nil if it has none, or if this user may not ask.
local function subscribers(session)
  local beacon = call('HGET', P .. 'worker:' .. session, 'beacon')
  if beacon and beacon ~= '' then return redis.pcall('PUBSUB', 'NUMSUB', beacon)[2] end
end

-- The leader's term, or false. The lease is also kept in META, since a full Redis may evict a key with an expiry such
-- as LEADER. Earlier releases know only LEADER.
local function leader()
  local term = call('GET', LEADER)
  if term then return term end
  local lease = call('HMGET', META, 'leader', 'leads_until')
  return (tonumber(lease[2]) or 0) > tonumber(NOW) and lease[1]
end

local function leads(term)
  return leader() == term
end

local function renew_lead(term, lease_ms)
  call('HSET', META, 'leader', term, 'leads_until', NOW + lease_ms / 1000)
  call('SET', LEADER, term, 'PX', lease_ms)
end

