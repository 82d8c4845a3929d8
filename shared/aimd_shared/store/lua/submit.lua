-- Stores each batch whole or not at all. A known id is skipped, so sending a batch twice does no harm.
claim_format()
local accepted, finished = counters('accepted', 'finished')
local room = math.max(args.max_queue - (accepted - finished), 0)

local taken, ids, tickets, entries, payloads, stored = {}, {}, {}, {}, {}, {}
local deadlines, refusals = {}, {}
local function refuse(job)
  refusals[#refusals + 1] = REJECTED .. new_ticket(job, NOW, NOW)
end

for b, jobs in ipairs(args.batches) do
  local new = {}
  for _, job in ipairs(jobs) do
    if not taken[job[1]] and call('HEXISTS', JOBS, job[1]) == 0 then new[#new + 1], taken[job[1]] = job, true end
  end
  local fits = #tickets + #new <= room
  stored[b] = fits and 1 or 0
  for _, job in ipairs(new) do
    local id, payload = job[1], job[2]
    if fits then
      local n, ticket = #tickets + 1, new_ticket(job, NOW, NOW)
      ids[n], tickets[n] = id, ticket
      entries[2 * n - 1], entries[2 * n] = id, QUEUED .. ticket
      payloads[2 * n - 1], payloads[2 * n] = id, payload
      if job[5] then add_pair(deadlines, NOW + job[5], id) end
    else
      taken[id] = nil
      refuse(job)
    end
  end
end

-- The overload policy refused these. One whose id is known counts as accepted: its sender may have missed our first
-- answer.
local known = {}
for i, job in ipairs(args.refused) do
  known[i] = (taken[job[1]] or call('HEXISTS', JOBS, job[1]) == 1) and 1 or 0
  if known[i] == 0 then refuse(job) end
end
if #refusals > 0 and call('HGET', META, 'refusal') ~= args.token then
  call('HSET', META, 'refusal', args.token)
  call('HINCRBY', META, 'refused', #refusals)
  add_record('refused', table.concat(refusals, '\n'))
end

if has_later_fields(table.concat(tickets)) then call('HSETNX', META, 'later_fields', 1) end
call_with_all('ZADD', DEADLINES, deadlines)
call_with_all('HSET', JOBS, entries)
call_with_all('HSET', PAYLOADS, payloads)
add_to_index(ids, UNFINISHED)
call('HINCRBY', META, 'accepted', #tickets)
local enqueued = enqueue('RPUSH', tickets)
if not leads(args.term) then notify(enqueued) end
return {enqueued, stored, known}
