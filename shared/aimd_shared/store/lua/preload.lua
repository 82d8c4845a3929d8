-- Puts the requests that stand for w0 straight into a worker's queue.
if not leads(args.term) or not is_member(args.session) then return 0 end
local head, tickets, entries, payloads = admitted_head(args.session, args.name, NOW), {}, {}, {}
local ids = {}
for _, job in ipairs(args.jobs) do
  local id = job[1]
  if call('HEXISTS', JOBS, id) == 0 then
    ids[#ids + 1], tickets[#tickets + 1] = id, new_ticket(job, NOW, '')
    add_pair(entries, id, head .. tickets[#tickets])
    add_pair(payloads, id, job[2])
  end
end
call('HSET', P .. 'worker:' .. args.session, 'preloaded', 1)
if #tickets > 0 then
  call_with_all('HSET', JOBS, entries)
  call_with_all('HSET', PAYLOADS, payloads)
  add_to_index(ids, UNFINISHED)
  call('HINCRBY', META, 'accepted', #tickets)
  call_with_all('RPUSH', P .. 'held:' .. args.session, tickets)
  deliver(args.session, 'preload', table.concat(tickets, '\n'))
end
return #tickets
