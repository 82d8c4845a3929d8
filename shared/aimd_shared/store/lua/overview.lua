-- Reads the state of the whole cluster, in the order in which overview.py unpacks it.
local workers = {}
local leases = call('ZRANGE', LEASES, 0, -1, 'WITHSCORES')
for i = 1, #leases, 2 do
  local session = leases[i]
  local fields = call('HMGET', P .. 'worker:' .. session, 'spec', 'status', 'preloaded')
  workers[#workers + 1] = {session, leases[i + 1], call('LLEN', P .. 'held:' .. session), unpack(fields)}
end
local due_retries = call('ZCOUNT', DELAYED, '-inf', retry_clock())
return {
  NOW, queue_length(), due_retries, leader() and 1 or 0,
  call('HMGET', META, 'admission', 'view', 'controls', 'changes', 'admission_traits'),
  {counters('accepted', 'admitted', 'finished', 'failed', 'returned', 'cancelled', 'retried', 'refused', 'expired', 'late')},
  workers,
  call('HGETALL', P .. 'attendants'),
}
