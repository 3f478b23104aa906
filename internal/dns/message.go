package dns

import (
	"golang.org/x/net/dns/dnsmessage"

	"github.com/uto-stack/uto-stack/internal/dns/lookup"
)

// typeIXFR is from RFC 1995, 3.
const typeIXFR dnsmessage.Type = 251

// request is what a forwarder needs of a query. The rest is for the server to judge.
type request struct {
	dnsmessage.Header
	// question and opt are nil if the query has none that can be read.
	question *dnsmessage.Question
	opt      *dnsmessage.ResourceHeader
}

func parseQuery(message []byte) (r request, ok bool) {
	var parser dnsmessage.Parser
	header, err := parser.Start(message)
	if err != nil || header.Response {
		return r, false
	}
	r.Header = header
	if question, err := parser.Question(); err == nil {
		r.question = &question
	}
	// After a malformed section the parser refuses to read a later one, which ends the loop.
	_, _, _ = parser.SkipAllQuestions(), parser.SkipAllAnswers(), parser.SkipAllAuthorities()
	for {
		record, err := parser.AdditionalHeader()
		if err != nil || parser.SkipAdditional() != nil {
			return r, true
		}
		if record.Type == dnsmessage.TypeOPT {
			r.opt = &record
		}
	}
}

// isTransfer reports whether the answer may take many messages (RFC 5936, 2.2).
func (r request) isTransfer() bool {
	return r.question != nil && (r.question.Type == dnsmessage.TypeAXFR || r.question.Type == typeIXFR)
}

// largestAnswer allows for the size that the query announces (RFC 6891, 6.2.3).
func (r request) largestAnswer() int {
	if r.opt == nil {
		return lookup.MaxDatagram
	}
	return max(int(r.opt.Class), lookup.MaxDatagram)
}

func (r request) isAnsweredBy(message []byte) bool {
	header, err := new(dnsmessage.Parser).Start(message)
	return err == nil && header.Response && header.ID == r.ID
}

func declines(answer []byte) bool {
	header, _ := new(dnsmessage.Parser).Start(answer) // isAnsweredBy has read it.
	return header.RCode == dnsmessage.RCodeServerFailure || header.RCode == dnsmessage.RCodeRefused || header.RCode == dnsmessage.RCodeNotImplemented
}

// reject returns an answer with no data. It has an OPT record if the query has, or the client
// would conclude that we lack EDNS (RFC 6891, 7). That repeats the DO bit (RFC 3225, 3), and
// no option, since repeating one would claim to implement it.
func (r request) reject(code dnsmessage.RCode) []byte {
	answer := dnsmessage.Message{Header: dnsmessage.Header{
		ID: r.ID, Response: true, OpCode: r.OpCode, RCode: code,
		RecursionDesired: r.RecursionDesired, RecursionAvailable: true, CheckingDisabled: r.CheckingDisabled,
	}}
	if r.question != nil {
		answer.Questions = []dnsmessage.Question{*r.question}
	}
	if r.opt != nil {
		opt := dnsmessage.Resource{Body: new(dnsmessage.OPTResource)}
		_ = opt.Header.SetEDNS0(int(r.opt.Class), code, r.opt.DNSSECAllowed()) // It never fails.
		answer.Additionals = []dnsmessage.Resource{opt}
	}
	packed, _ := answer.Pack() // What was read can be written.
	return packed
}

// ServerFailure returns the answer SERVFAIL, or nil if message is no query.
func ServerFailure(message []byte) []byte {
	if asked, ok := parseQuery(message); ok {
		return asked.reject(dnsmessage.RCodeServerFailure)
	}
	return nil
}
