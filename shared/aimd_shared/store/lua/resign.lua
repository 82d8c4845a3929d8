-- Gives up the lead, so that a standby need not wait for the lease to lapse.
if leads(args.term) then
  call('DEL', LEADER)
  call('HDEL', META, 'leader', 'leads_until')
end
return 1
