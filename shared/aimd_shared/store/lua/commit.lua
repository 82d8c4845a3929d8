-- All that a worker has to say, and its heartbeat. Only a job's present owner is heard.
local session = args.session
local WORKER, HELD = P .. 'worker:' .. session, P .. 'held:' .. session
if not is_member(session) then return false end
local name, commits = unpack(call('HMGET', WORKER, 'name', 'commits'))
-- Redis restarted and lost commits that it had acknowledged.
if tonumber(commits) < args.number - 1 then return false end
call('ZADD', LEASES, NOW + args.lease_s, session)

local refused = {}
local fresh = tonumber(commits) < args.number
if fresh then
  call('HSET', WORKER, 'commits', args.number)
  if args.status then
    call('HSET', WORKER, 'status', args.status)
    call('XTRIM', P .. 'inbox:' .. session, 'MINID', args.cursor)
  end

  -- Jobs mostly end in the order of the queue, and those leave it in one command.
  local finished, in_order = args.finished, 0
  local front = #finished > 0 and call('LRANGE', HELD, 0, #finished - 1) or {}
  while in_order < #front and front[in_order + 1] == finished[in_order + 1][2] do in_order = in_order + 1 end
  if in_order > 0 then call('LTRIM', HELD, in_order, -1) end

  local ids, lines, entries, failed = {}, {}, {}, 0
  for i, job in ipairs(finished) do
    local id, ticket, head, text = job[1], job[2], job[3], job[4]
    if i <= in_order or call('LREM', HELD, 1, ticket) == 1 then
      local n, line = #ids + 1, head .. ticket
      ids[n], lines[n], entries[2 * n - 1], entries[2 * n] = id, line, id, line .. '\t' .. text
      if job[5] then failed = failed + 1 end
    else
      refused[#refused + 1] = i - 1
    end
  end
  mark_finished(ids, lines)
  if #refused > 0 then call('HSET', WORKER, 'refused', cjson.encode({args.number, refused})) end
  if failed > 0 then call('HINCRBY', META, 'failed', failed) end

  for _, job in ipairs(args.retries) do
    local ticket, next_ticket, message, delay_s = unpack(job)
    if call('LREM', HELD, 1, ticket) == 1 then
      add_pair(entries, id_of(ticket), QUEUED .. next_ticket .. '\t' .. message)
      call('ZADD', P .. 'delayed', NOW + delay_s, next_ticket)
    end
  end
  call_with_all('HSET', JOBS, entries)

  local returned = {}
  for _, ticket in ipairs(args.returned) do
    if call('LREM', HELD, -1, ticket) == 1 then returned[#returned + 1] = ticket end
  end
  if #returned > 0 then notify(return_to_front(returned)) end

  for _, record in ipairs(args.records) do add_record(record[1], record[2]) end
  if args.urgent then notify('workers') end
else
  -- A replay gets the first answer, or the worker would count a refused result as its own.
  local number, indices = unpack(cjson.decode(call('HGET', WORKER, 'refused') or '[]'))
  if number == args.number then refused = indices end
end

local payloads, running = read_all(PAYLOADS, args.started), {}
for i, entry in ipairs(read_all(JOBS, args.started)) do
  local state, owner = state_and_session(entry)
  if owner ~= session or (state ~= 'admitted' and state ~= 'running') then
    payloads[i] = false
  elseif fresh then
    add_pair(running, args.started[i], args.running[i])
  end
end
call_with_all('HSET', JOBS, running)
return {refused, payloads, call('HGET', META, 'admission')}
