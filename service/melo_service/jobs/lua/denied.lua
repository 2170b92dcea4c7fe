-- Those of `args.commands` that the user may not run.
local denied = {}
for _, command in ipairs(args.commands) do
  local words = {}
  for word in string.gmatch(command, '%S+') do table.insert(words, word) end
  if not may(unpack(words)) then table.insert(denied, command) end
end
return denied
