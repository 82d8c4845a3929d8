-- Carries out one admission decision, if the caller still leads.
if not leads(args.term) then return false end
local last_term, last_step = string.match(call('HGET', META, 'step') or '', '^(.*):(%d+)$')
if last_term ~= args.term or tonumber(last_step) < args.step then
  call('HSET', META, 'step', args.term .. ':' .. args.step)
  call('PEXPIRE', P .. 'leader', args.lease_ms)

  local workers, picks, entries = args.workers, {}, {}
  for _, worker in ipairs(workers) do
    worker.tickets = is_member(worker[1]) and {}
    worker.head = admitted_head(worker[1], worker[2], NOW)
  end
  for _, index in ipairs(args.picks) do
    if workers[index].tickets then picks[#picks + 1] = workers[index] end
  end
  for i, ticket in ipairs(#picks > 0 and call('LPOP', QUEUE, #picks) or {}) do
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
return {counters('enqueued'), call('LLEN', QUEUE), lengths}
