-- Records a change, and stores the next version of the controls if one is given. Returns 0 if that version exists.
if call('HGET', META, 'changed') == args.token then return 1 end
if args.controls then
  if counters('controls_version') ~= args.version - 1 then return 0 end
  call('HSET', META, 'controls', args.controls, 'controls_version', args.version)
  -- A crash that was asked for is no fault of the job that was running, so it costs no attempt.
  for _, session in ipairs(args.crashed) do
    if is_member(session) then call('HSET', P .. 'worker:' .. session, 'left', 1) end
  end
  notify('workers')
end
call('HSET', META, 'changed', args.token)
call('HINCRBY', META, 'changes', 1)
call('RPUSH', P .. 'changes', args.change)
call('LTRIM', P .. 'changes', -args.most, -1)
add_record('change', args.change)
return 1
