-- Decodes TCP's LMDR option (draft-swami-tcp-lmdr-07, section 4), as kind 25
-- or as an experiment of RFC 6994. See docs/reference/observing.md.
--
-- It runs after TCP's dissector and not in its table of options, where it would
-- displace Wireshark's own decoding of the other experiments.

local KIND_END, KIND_NOP, KIND_LMDR = 0, 1, 25
local IS_EXPERIMENT = { [253] = true, [254] = true }
local LENGTH, EXPERIMENT_LENGTH = 3, 5

local lmdr = Proto("lmdr", "TCP Lightweight Mobility Detection and Response")

local fields = {
  kind = ProtoField.uint8("lmdr.kind", "Kind"),
  length = ProtoField.uint8("lmdr.length", "Length"),
  experiment = ProtoField.uint16("lmdr.experiment", "Experiment ID", base.HEX),
  reserved = ProtoField.uint8("lmdr.reserved", "Reserved", base.DEC, nil, 0xc0),
  cntr = ProtoField.uint8("lmdr.cntr", "Move counter (CNTR)", base.DEC, nil, 0x38),
  ecnt = ProtoField.uint8("lmdr.ecnt", "Echoed counter (ECNT)", base.DEC, nil, 0x07),
}
lmdr.fields = fields

local bad_length = ProtoExpert.new("lmdr.bad_length", "Wrong length of the LMDR option",
  expert.group.MALFORMED, expert.severity.ERROR)
lmdr.experts = { bad_length }

lmdr.prefs.experiment_id = Pref.string("Experiment ID", "",
  "The ID that marks kinds 253 and 254 as LMDR, such as 0x4c4d. Empty decodes only kind 25.")

local tcp_options = Field.new("tcp.options")

---@type integer?
local experiment_id

function lmdr.prefs_changed()
  local text = lmdr.prefs.experiment_id
  local id = tonumber(text)
  experiment_id = id and id >= 1 and id <= 0xffff and id % 1 == 0 and id or nil
  if text ~= "" and not experiment_id then
    report_failure("lmdr.experiment_id is no experiment ID: give a number from 1 to 65535, or from 0x1 to 0xffff")
  end
end

---@param option TvbRange
---@return integer? length what the option's length must be, or nil if it is not LMDR
local function proper_length(option)
  local kind = option:range(0, 1):uint()
  if kind == KIND_LMDR then
    return LENGTH
  elseif IS_EXPERIMENT[kind] and option:len() >= 4 and option:range(2, 2):uint() == experiment_id then
    return EXPERIMENT_LENGTH
  end
end

---@param option TvbRange as much of the option as the header holds
---@param length integer what its length must be
---@param pinfo Pinfo
---@param tree TreeItem
local function dissect(option, length, pinfo, tree)
  local item = tree:add(lmdr, option)
  item:add(fields.kind, option:range(0, 1))
  if option:len() > 1 then
    item:add(fields.length, option:range(1, 1))
  end
  if length == EXPERIMENT_LENGTH then
    item:add(fields.experiment, option:range(2, 2))
  end
  if option:len() ~= length or option:range(1, 1):uint() ~= length then
    item:add_proto_expert_info(bad_length, ("The LMDR option must be %d bytes long"):format(length))
    return
  end
  local value = option:range(length - 1, 1)
  item:add(fields.reserved, value)
  item:add(fields.cntr, value)
  item:add(fields.ecnt, value)
  local summary = ("CNTR=%d ECNT=%d"):format(value:bitfield(2, 3), value:bitfield(5, 3))
  item:append_text(", " .. summary)
  pinfo.cols.info:append(" " .. summary)
end

---@param options TvbRange all those of one TCP header
---@param pinfo Pinfo
---@param tree TreeItem
local function walk(options, pinfo, tree)
  local at = 0
  while at < options:len() do
    local kind, left = options:range(at, 1):uint(), options:len() - at
    if kind == KIND_END then
      return
    end
    local size = 1
    if kind ~= KIND_NOP then
      size = left > 1 and options:range(at + 1, 1):uint() or 0
      local option = options:range(at, math.min(math.max(size, 2), left))
      local length = proper_length(option)
      if length then
        dissect(option, length, pinfo, tree)
      end
      if size < 2 then
        return -- there is no telling where the next option starts
      end
    end
    at = at + size
  end
end

---@param pinfo Pinfo
---@param tree TreeItem
function lmdr.dissector(_, pinfo, tree)
  for _, options in ipairs({ tcp_options() }) do
    walk(options.range, pinfo, tree)
  end
end

register_postdissector(lmdr)
