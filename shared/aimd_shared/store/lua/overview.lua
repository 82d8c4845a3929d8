-- Reads the state of the whole cluster, in the order in which overview.py unpacks it.

-- When the ticket at the front of a list arrived. Tickets that expire or are cancelled stay in the list, and those
-- that expire are the oldest, so this looks past them. False if that finds no job that is still wanted.
local function first_arrival(list, cancelled)
  local ticket = call('LINDEX', list, 0)
  if ticket and call('SISMEMBER', cancelled, ticket) == 1 then
    ticket = call('LINDEX', list, call('SCARD', cancelled))
    if ticket and call('SISMEMBER', cancelled, ticket) == 1 then return false end
  end
  return ticket and string.match(ticket, '^[^\t]*\t([%d.]+)') or false
end

local workers = {}
local arrivals = {first_arrival(QUEUE, CANCELLED)}
local leases = call('ZRANGE', LEASES, 0, -1, 'WITHSCORES')
for i = 1, #leases, 2 do
  local session = leases[i]
  local fields = call('HMGET', P .. 'worker:' .. session, 'spec', 'status', 'preloaded')
  local held = P .. 'held:' .. session
  workers[#workers + 1] = {session, leases[i + 1], call('LLEN', held), unpack(fields)}
  arrivals[#arrivals + 1] = first_arrival(held, CANCELLED .. ':' .. session)
end
local due_retries = call('ZCOUNT', DELAYED, '-inf', retry_clock())
return {
  NOW, queue_length(), due_retries, leader() and 1 or 0,
  call('HMGET', META, 'admission', 'view', 'controls', 'changes', 'admission_traits'),
  {counters('accepted', 'admitted', 'finished', 'failed', 'returned', 'cancelled', 'retried', 'refused', 'expired', 'late')},
  workers,
  call('HGETALL', P .. 'attendants'),
  arrivals,
}
