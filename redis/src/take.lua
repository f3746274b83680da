-- Decides a batch of requests for the bucket at KEYS[1]. bucket.rs explains the arithmetic, and
-- script.rs the argument and the reply. FORMAT.md describes the stored value.
--
-- n tokens come in d microseconds, and a span of time is q + r/n microseconds. While the rate stays
-- the same there are only sums and comparisons of whole numbers below 2^53, so doubles are exact.

local RESET, PROBE = 1, 2

-- A key expires this many milliseconds after its bucket is full, plus the debt that was written. So
-- the expiry time records that debt, where the first release does not look. That release leaves one
-- second, which reads as a negative debt and so as no record.
local LINGER = 2000

local batch = ARGV[1]
local deadline, n, d, burst_q, burst_r, mode, next_run = struct.unpack('<dddddB', batch)
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]

local key = KEYS[1]
if mode == PROBE and key then
  -- Would a request be allowed to read and to write? With XX, nothing is stored.
  if redis.acl_check_cmd and not redis.acl_check_cmd('GET', key) then
    return redis.error_reply("NOPERM the user may not run 'get' on the limiter's keys")
  end
  local reply = redis.pcall('SET', key, '', 'XX', 'PXAT', '1')
  -- A full server still serves the buckets that it has.
  if reply and reply.err and not reply.err:find('^OOM') then return reply end
end
-- The requests of a late call may have fallen back already, so it must spend nothing. A probe is
-- always late.
if now > deadline then return struct.pack('<d', now) end

if mode == RESET then redis.call('PEXPIRE', key, '0') end

local q, r = 0, 0 -- The debt.
local full_in = 0
local must_write = false

local stored = redis.call('GET', key)
if stored then
  local head, full_at, rest, old_n, old_d
  if #stored == 36 then
    head, full_at, rest, old_n, old_d = struct.unpack('<c4dddd', stored)
  else
    head = stored:sub(1, 4)
  end
  if head ~= 'aqs\1' then
    if #head < 4 or head:sub(1, 3) ~= 'aqs' then
      return redis.error_reply('AQSFORMAT the key holds a value that is not a bucket')
    end
    return redis.error_reply('AQSFORMAT the bucket has format version ' .. head:byte(4) ..
      ', and this release reads only version 1')
  end
  -- A NaN fails every comparison.
  if not (full_at and full_at >= 0 and full_at < 2 ^ 53 and rest >= 0 and rest < old_n
      and old_n >= 1 and old_n < 2 ^ 53 and old_d >= 1 and old_d <= 2 ^ 64
      and full_at % 1 + rest % 1 + old_n % 1 + old_d % 1 == 0) then
    return redis.error_reply('AQSFORMAT the bucket is damaged')
  end

  -- The first release's access rule forbids this command, and requests must still be decided.
  local expires_at = full_at > now and redis.pcall('PEXPIRETIME', key)
  if type(expires_at) == 'number' then
    local written_q = (expires_at - math.ceil(full_at / 1000) - LINGER) * 1000
    if written_q >= 0 and full_at - now > written_q then
      -- The debt has grown, so the clock has gone back. Go on from what was written.
      full_at, must_write = now + written_q, true
    end
  end

  if full_at >= now then
    q, r, full_in = full_at - now, rest, full_at - now + 1
    if old_n ~= n or old_d ~= d then
      -- Another rate wrote the bucket. Keep the tokens that are owed, and not the time. The last
      -- factor outweighs what rounding can take off, and 2^52 is more than any request accepts.
      local stretch = (d / n) / (old_d / old_n)
      local debt = math.min((q + r / old_n) * stretch * (1 + 2 ^ -49), 2 ^ 52)
      q = math.floor(debt)
      r = math.ceil((debt - q) * n)
      if r >= n then q, r = q + 1, 0 end
      -- A faster rate takes over even if it is refused, or it would wait at the slower one. A
      -- slower rate does not, or it could stretch the debt of one second over days.
      must_write = must_write or stretch < 1
    end
  end
end

local found_q, found_r = q, r
while next_run <= #batch do
  local count, cost_q, cost_r, longest_wait
  count, cost_q, cost_r, longest_wait, next_run = struct.unpack('<dddd', batch, next_run)
  local most_q = burst_q + longest_wait
  for _ = 1, count do
    local after_q, after_r = q + cost_q, r + cost_r
    if after_r >= n then after_q, after_r = after_q + 1, after_r - n end
    if after_q > most_q or (after_q == most_q and after_r > burst_r) then break end
    q, r, must_write = after_q, after_r, true
  end
end

if must_write then
  full_in = q + 1
  local expires_at = math.ceil((now + q) / 1000) + LINGER + math.ceil(q / 1000)
  -- Left to itself, the server may write a large number with an exponent. %d is much quicker than
  -- %.0f, but may hold only 32 bits.
  expires_at = string.format('%d%06d', math.floor(expires_at / 1e6), expires_at % 1e6)
  local value = struct.pack('<c4dddd', 'aqs\1', now + q, r, n, d)
  if redis.pcall('SET', key, value, 'PXAT', expires_at).err then
    -- A full server refuses SET only as a script's first write. Replacing a bucket takes no more
    -- memory, so first make a write that changes nothing: GT never brings an expiry forward. Any
    -- other error comes again, and ends the script.
    if stored then redis.pcall('PEXPIRE', key, '1', 'GT') end
    redis.call('SET', key, value, 'PXAT', expires_at)
  end
end
-- One string costs the server and the client less than an array.
return struct.pack('<dddd', now, found_q, found_r, full_in)
