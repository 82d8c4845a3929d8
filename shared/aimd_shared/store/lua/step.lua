-- Carries out one admission decision, if the caller still leads.
if not leads(args.term) then return false end

-- Every request waits for this script, so it makes as few calls as it can.
local meta = call('HMGET', META, 'step', 'admitted', 'enqueued')
local cancelled_count = call('SCARD', CANCELLED)

-- A long run of cancelled tickets is left to `tidy`.
local function pop_tickets(count)
  local tickets, popped = {}, 0
  while #tickets < count and popped < 2 * BATCH do
    local front = call('LPOP', QUEUE, count - #tickets)
    if not front then break end
    local cancelled = cancelled_count > 0 and discard_cancelled(CANCELLED, front) or {}
    for _, ticket in ipairs(front) do
      if cancelled[ticket] then cancelled_count = cancelled_count - 1 else tickets[#tickets + 1] = ticket end
    end
    popped = popped + #front
  end
  return tickets
end

local unfilled = 0
local last_term, last_step = string.match(meta[1] or '', '^(.*):(%d+)$')
if last_term ~= args.term or tonumber(last_step) < args.step then
  if args.lease_ms then renew_lead(args.term, args.lease_ms) end

  local workers, picks, entries = args.workers, {}, {}
  for _, worker in ipairs(workers) do
    worker.tickets = is_member(worker[1]) and {}
    worker.head = admitted_head(worker[1], worker[2], NOW)
  end
  for _, index in ipairs(args.picks) do
    if workers[index].tickets then picks[#picks + 1] = workers[index] end
  end
  local tickets = pop_tickets(#picks)
  unfilled = #picks - #tickets
  local admitted = string.format('%d', (meta[2] or 0) + #tickets)
  call('HSET', META, 'step', args.term .. ':' .. args.step, 'admitted', admitted)
  for i, ticket in ipairs(tickets) do
    local worker = picks[i]
    worker.tickets[#worker.tickets + 1] = ticket
    entries[2 * i - 1], entries[2 * i] = id_of(ticket), worker.head .. ticket
  end
  call_with_all('HSET', JOBS, entries)
  for _, worker in ipairs(workers) do
    if worker.tickets and #worker.tickets > 0 then
      call_with_all('RPUSH', P .. 'held:' .. worker[1], worker.tickets)
      deliver(worker[1], 'jobs', table.concat(worker.tickets, '\n'))
    end
  end
  for _, event in ipairs(args.cycles) do
    if is_member(event[1]) then deliver(event[1], 'cycle', event[2]) end
  end
  if args.snapshot then call('HSET', META, 'snapshot', args.snapshot, 'view', args.view) end
end

local lengths = {}
for i, session in ipairs(args.watch) do lengths[i] = call('LLEN', P .. 'held:' .. session) end
local next_expiry = call('ZRANGE', DEADLINES, 0, 0, 'WITHSCORES')[2] or 'inf'
return {tonumber(meta[3]) or 0, call('LLEN', QUEUE) - cancelled_count, lengths, unfilled, next_expiry}
