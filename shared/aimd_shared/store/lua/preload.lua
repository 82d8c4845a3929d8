-- Puts the requests that stand for w0 straight into a worker's queue.
if not leads(args.term) or not is_member(args.session) then return 0 end
local head, tickets, entries, payloads = admitted_head(args.session, args.name, NOW), {}, {}, {}
for i, known in ipairs(read_all(JOBS, args.ids)) do
  if not known then
    local id = args.ids[i]
    tickets[#tickets + 1] = new_ticket(args.jobs[i], NOW, '')
    add_pair(entries, id, head .. tickets[#tickets])
    add_pair(payloads, id, args.jobs[i][2])
  end
end
call('HSET', P .. 'worker:' .. args.session, 'preloaded', 1)
if #tickets > 0 then
  call_with_all('HSET', JOBS, entries)
  call_with_all('HSET', PAYLOADS, payloads)
  call('HINCRBY', META, 'accepted', #tickets)
  call_with_all('RPUSH', P .. 'held:' .. args.session, tickets)
  deliver(args.session, 'preload', table.concat(tickets, '\n'))
end
return #tickets
