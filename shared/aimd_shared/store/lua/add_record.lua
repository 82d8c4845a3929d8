-- Appends one record to the stream. The token makes a repeated call do nothing.
if call('HGET', META, 'added') ~= args.token then
  call('HSET', META, 'added', args.token)
  add_record(args.kind, args.body)
end
return 1
