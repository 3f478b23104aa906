package watch

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// What package unix lacks of the kernel's interface.
const (
	rtaNexthopID     = 30
	sizeofNhmsg      = 8
	sizeofNexthopGrp = 8
)

// reading builds a snapshot from dumps: links first, and routes last.
type reading struct {
	snapshot
	nexthops map[uint32]hop
	groups   map[uint32][]uint32
}

func newReading() *reading {
	return &reading{snapshot{links: map[uint32]link{}}, map[uint32]hop{}, map[uint32][]uint32{}}
}

// addLink reads a struct ifinfomsg.
func (r *reading) addLink(header []byte, attrs attributes) {
	// IFF_RUNNING can lag a second behind the carrier.
	const working = unix.IFF_UP | unix.IFF_LOWER_UP
	index, flags := number(header[4:]), number(header[8:])
	r.links[index] = link{
		name:           unix.ByteSliceToString(attrs[unix.IFLA_IFNAME]),
		running:        flags&(working|unix.IFF_DORMANT) == working,
		carrierChanges: number(attrs[unix.IFLA_CARRIER_CHANGES]),
	}
}

// addAddress reads a struct ifaddrmsg. A tentative address counts, so that it
// is in the same burst as the route that was advertised with it.
func (r *reading) addAddress(header []byte, attrs attributes) {
	f, known := familyOf(header[0])
	bits, flags, index := int(header[1]), header[2], number(header[4:])
	// On a point-to-point link, IFA_ADDRESS is the peer's.
	addr, local := address(attrs[unix.IFA_ADDRESS]), address(attrs[unix.IFA_LOCAL])
	global := addr.IsGlobalUnicast() || local.IsGlobalUnicast()
	if !known || !global || flags&(unix.IFA_F_DEPRECATED|unix.IFA_F_DADFAILED) != 0 {
		return
	}
	l := r.links[index]
	if s := subnetOf(addr, local, bits); !slices.Contains(l.subnets[f], s) {
		l.subnets[f] = append(l.subnets[f], s)
		r.links[index] = l
	}
}

// addNexthop reads a struct nhmsg.
func (r *reading) addNexthop(_ []byte, attrs attributes) {
	id := number(attrs[unix.NHA_ID])
	r.nexthops[id] = hop{number(attrs[unix.NHA_OIF]), address(attrs[unix.NHA_GATEWAY])}
	for member := range slices.Chunk(attrs[unix.NHA_GROUP], sizeofNexthopGrp) {
		r.groups[id] = append(r.groups[id], number(member))
	}
}

// addRoute reads a struct rtmsg.
func (r *reading) addRoute(header []byte, attrs attributes) {
	f, known := familyOf(header[0])
	if !known || !isMainDefault(header) || header[7] != unix.RTN_UNICAST {
		return
	}
	added := route{metric: number(attrs[unix.RTA_PRIORITY]), hops: r.hops(attrs)}
	if preference := attrs[unix.RTA_PREF]; len(preference) == 1 {
		added.preference = int(int8(preference[0]<<6) >> 6) // Two bits, signed.
	}
	r.routes[f] = append(r.routes[f], added)
}

func (r *reading) hops(route attributes) []hop {
	var hops []hop
	if id := number(route[rtaNexthopID]); id != 0 {
		for _, member := range r.groups[id] {
			hops = append(hops, r.nexthops[member])
		}
		if hops == nil {
			return []hop{r.nexthops[id]}
		}
		return hops
	}
	for nexthop := range records(route[unix.RTA_MULTIPATH], unix.SizeofRtNexthop) {
		hops = append(hops, hop{number(nexthop[4:]), gateway(parseAttributes(nexthop[unix.SizeofRtNexthop:]))})
	}
	if hops == nil {
		return []hop{{number(route[unix.RTA_OIF]), gateway(route)}}
	}
	return hops
}

// isMainDefault reads a struct rtmsg. Other tables are left out because that
// is where a VPN puts its default route, which stays as it is during a move.
func isMainDefault(header []byte) bool {
	destinationBits, table := header[1], header[4]
	return destinationBits == 0 && table == unix.RT_TABLE_MAIN
}

func gateway(attrs attributes) netip.Addr {
	// An IPv4 route may have an IPv6 gateway (RFC 8950), after two bytes of family.
	if via := attrs[unix.RTA_VIA]; len(via) > 2 {
		return address(via[2:])
	}
	return address(attrs[unix.RTA_GATEWAY])
}

func familyOf(addressFamily byte) (f family, known bool) {
	if addressFamily == unix.AF_INET6 {
		return ipv6, true
	}
	return ipv4, addressFamily == unix.AF_INET
}

// attributes are netlink's values, by type.
type attributes map[uint16][]byte

func parseAttributes(data []byte) attributes {
	attrs := attributes{}
	for attr := range records(data, unix.SizeofRtAttr) {
		attrs[binary.NativeEndian.Uint16(attr[2:])&^unix.NLA_F_NESTED] = attr[unix.SizeofRtAttr:]
	}
	return attrs
}

// records splits data into aligned records that start with their own length.
func records(data []byte, headerSize int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(data) >= headerSize {
			size := int(binary.NativeEndian.Uint16(data))
			if size < headerSize || size > len(data) || !yield(data[:size]) {
				return
			}
			data = data[min(len(data), (size+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1)):]
		}
	}
}

// number returns the 32 bits at the start of data, or zero if there are none.
func number(data []byte) uint32 {
	if len(data) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(data)
}

func address(data []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(data)
	return addr
}
