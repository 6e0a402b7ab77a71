-- Merges one ingress's entries, of which the later stamp wins, and returns a page
-- of those written since its cursor. The documents are offer and page in entries.go.
local prefix, offer = ARGV[1], cjson.decode(ARGV[2])
local entries = prefix .. 'entries'
local stamps, log, serial = entries .. ':stamps', entries .. ':log', entries .. ':serial'

-- If the mark of the last visit is gone, so may be anything written before it.
local visit = prefix .. 'visit:' .. offer.member
if offer.last and redis.call('GET', visit) ~= offer.last then
  return cjson.encode({ lost = true })
end

-- Redis can also lose one key alone. These four describe each other, so that shows
-- as a disagreement; they are then emptied, and every ingress writes its entries again.
local logged = redis.call('ZCOUNT', log, '-inf', '+inf')
local fewer = logged < (offer.known or 0) -- also after another ingress has forgotten some

local function is_damaged()
  local oldest = redis.call('ZRANGE', log, 0, 0)[1]
  local newest = redis.call('ZRANGE', log, -1, -1, 'WITHSCORES')[2] or 0
  if oldest and not (redis.call('HGET', entries, oldest) and redis.call('HGET', stamps, oldest)) then return true end
  if tonumber(redis.call('GET', serial) or 0) < math.max(tonumber(newest), tonumber(offer.cursor)) then return true end
  return (fewer or not offer.last) and #redis.call('HGETALL', stamps) > 2 * logged
end

local damaged = is_damaged()
if damaged then
  redis.call('DEL', entries, stamps, log)
  for _, id in ipairs(redis.call('ZRANGE', prefix .. 'members', 0, -1)) do redis.call('DEL', prefix .. 'visit:' .. id) end
end
if damaged or fewer then return cjson.encode({ lost = true }) end
redis.call('SET', visit, offer.mark, 'PX', offer.lease)

local function stamp_of(key) return tonumber(redis.call('HGET', stamps, key) or 0) end

for key, entry in pairs(offer.write or {}) do
  if tonumber(entry.stamp) > stamp_of(key) then
    redis.call('HSET', entries, key, entry.text)
    redis.call('HSET', stamps, key, entry.stamp)
    redis.call('ZADD', log, redis.call('INCR', serial), key)
  end
end
for key, entry in pairs(offer.forget or {}) do
  if tonumber(entry.stamp) >= stamp_of(key) then
    redis.call('HDEL', entries, key)
    redis.call('HDEL', stamps, key)
    redis.call('ZREM', log, key)
  end
end

local page = { entries = {}, cursor = offer.cursor }
local written = redis.call('ZRANGEBYSCORE', log, '(' .. offer.cursor, '+inf', 'WITHSCORES', 'LIMIT', 0, offer.limit)
for i = 1, #written, 2 do
  page.entries[written[i]] = redis.call('HGET', entries, written[i]) or nil
  page.cursor = written[i + 1]
end
page.more = #written == 2 * offer.limit
return cjson.encode(page)
