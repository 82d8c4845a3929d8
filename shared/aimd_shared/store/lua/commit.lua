-- Stores a worker's results, records and status, renews its lease, and starts its next jobs.
-- Anything about a job that this session no longer owns is ignored. Returns false if the session has ended.
local session = args.session
local WORKER, HELD, CANCELLED_HERE = P .. 'worker:' .. session, P .. 'held:' .. session, CANCELLED .. ':' .. session
if not is_member(session) then return false end
local commits = tonumber(call('HGET', WORKER, 'commits'))
-- Redis restarted and lost commits that it had acknowledged.
if commits < args.number - 1 then return false end
call('ZADD', LEASES, NOW + args.lease_s, session)

-- Removes tickets from the worker's list, searching from its front (side 1) or its back (-1). Returns the set of
-- those that the worker still owned.
-- One LREM for each would walk the list each time. So a run of tickets at the end is trimmed off, and the others are
-- blanked where they stand and removed by one LREM.
local function release(tickets, side)
  local count, owned, wanted, marked = #tickets, {}, {}, 0
  if count == 0 then return owned end
  local edge = side == 1 and call('LRANGE', HELD, 0, count - 1) or call('LRANGE', HELD, -count, -1)
  local in_order = 0
  while in_order < #edge and edge[side == 1 and in_order + 1 or #edge - in_order] == tickets[in_order + 1] do
    in_order = in_order + 1
    owned[tickets[in_order]] = true
  end
  if side == 1 then call('LTRIM', HELD, in_order, -1) else call('LTRIM', HELD, 0, -in_order - 1) end

  for i = in_order + 1, count do wanted[tickets[i]] = true end
  for i = in_order + 1, count do
    local found = wanted[tickets[i]] and call('LPOS', HELD, tickets[i], 'RANK', side)
    if found then
      local reach = count - in_order - marked - 1
      local first = math.max(found - reach, 0)
      for offset, ticket in ipairs(call('LRANGE', HELD, first, found + reach)) do
        if wanted[ticket] then
          call('LSET', HELD, first + offset - 1, '')
          wanted[ticket], owned[ticket], marked = nil, true, marked + 1
        end
      end
    end
  end
  if marked > 0 then call('LREM', HELD, side * marked, '') end
  for ticket in pairs(discard_cancelled(CANCELLED_HERE, tickets)) do owned[ticket] = nil end
  return owned
end

local refused = {}
if commits < args.number then
  call('HSET', WORKER, 'commits', args.number)
  if args.spec then call('HSET', WORKER, 'spec', args.spec) end
  if args.status then
    call('HSET', WORKER, 'status', args.status)
    call('XTRIM', P .. 'inbox:' .. session, 'MINID', args.cursor)
  end

  local over = column(args.finished, 5)
  for _, job in ipairs(args.retries) do over[#over + 1] = job[1] end
  local owned, ended = release(over, 1), {}
  for i, job in ipairs(args.finished) do
    if owned[over[i]] then
      -- `end_jobs` wants the head and the ticket as one text.
      job[2] = job[2] .. over[i]
      ended[#ended + 1] = job
    else
      refused[#refused + 1] = i - 1
    end
  end
  end_jobs(ended)
  for _, tally in ipairs(args.tallies) do
    if owned[tally[1]] then call('HINCRBY', META, tally[2], 1) end
  end
  if #refused > 0 then call('HSET', WORKER, 'refused', cjson.encode({args.number, refused})) end

  for _, job in ipairs(args.retries) do
    local ticket, next_ticket, message, delay_s = unpack(job)
    if owned[ticket] then
      call('HSET', JOBS, id_of(ticket), QUEUED .. next_ticket .. '\t' .. message)
      call('ZADD', DELAYED, retry_clock() + delay_s, next_ticket)
    end
  end

  local returned = {}
  owned = release(args.returned, -1)
  for _, ticket in ipairs(args.returned) do
    if owned[ticket] then returned[#returned + 1] = ticket end
  end
  if #returned > 0 then notify(return_to_front(returned)) end

  for _, record in ipairs(args.records) do add_record(record[1], record[2]) end
  if args.urgent then notify('workers') end
else
  -- This commit was sent before. Repeat the first answer, or the worker would count a refused result as stored.
  local number, indices = unpack(cjson.decode(call('HGET', WORKER, 'refused') or '[]'))
  if number == args.number then refused = indices end
end

-- Start as many jobs as have payloads that fit in one answer.
-- Jobs with no payload are done already. Skipping them avoids reading their results, which may be large.
local payloads, ids, places, running, bytes = {}, {}, {}, {}, 0
for i, job in ipairs(args.started) do
  local size = call('HSTRLEN', PAYLOADS, job[1])
  bytes = bytes + size
  if i > 1 and bytes > BATCH_BYTES then break end
  payloads[i] = false
  if size > 0 then ids[#ids + 1], places[#ids + 1] = job[1], i end
end
local cancelled, texts = cancelled_among(CANCELLED_HERE, column(args.started, 2)), read_all(PAYLOADS, ids)
for n, entry in ipairs(read_all(JOBS, ids)) do
  local id, ticket, head = unpack(args.started[places[n]])
  local state, owner = state_and_session(entry)
  if not cancelled[ticket] and owner == session and (state == 'admitted' or state == 'running') then
    payloads[places[n]] = texts[n]
    add_pair(running, id, head .. ticket)
  end
end
if commits <= args.number then call_with_all('HSET', JOBS, running) end

local to_stop = {}
for ticket in pairs(cancelled_among(CANCELLED_HERE, args.running)) do to_stop[#to_stop + 1] = ticket end
local meta = call('HMGET', META, 'admission', 'controls_version', 'admission_traits')
return {refused, payloads, meta[1], to_stop, tonumber(meta[2]) or 0, meta[3]}
