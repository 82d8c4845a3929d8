if leads(args.term) then
  call('DEL', LEADER)
  call('HDEL', META, 'leader', 'leads_until')
end
return 1
