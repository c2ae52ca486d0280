-- wrk's half of `Load` in load.py.

function init(args)
  local pattern, order, objects, pause = args[1], args[2], tonumber(args[3]), tonumber(args[4])
  local template = wrk.format("GET", pattern)
  local sent = 0
  local number = {
    random = function() return math.random(objects) - 1 end,
    each = function() return sent % objects end,
    new = function() return sent end,
  }
  request = function()
    sent = sent + 1
    return template:format(number[order]())
  end
  if pause > 0 then
    delay = function() return pause end
  end
end

function done(summary, latency)
  local errors = 0
  for _, count in pairs(summary.errors) do errors = errors + count end
  print(string.format('{"requests": %d, "bytes": %d, "errors": %d, "p99_ms": %f}',
    summary.requests, summary.bytes, errors, latency:percentile(99) / 1000))
end
