package resolve

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// maxDatagram is well above the 512 bytes of RFC 1035, 4.2.1, which not every
// server keeps to.
const maxDatagram = 4096

// exchange sends one query, and waits for the message that answers it.
func (r Resolver) exchange(ctx context.Context, network string, server netip.AddrPort, question dnsmessage.Question, timeout time.Duration) (answer dnsmessage.Message, err error) {
	query := dnsmessage.Message{
		Header:    dnsmessage.Header{ID: uint16(rand.Uint32()), RecursionDesired: true},
		Questions: []dnsmessage.Question{question},
	}
	packed, err := query.Pack()
	if err != nil {
		return answer, errBadName
	}
	receive := readDatagram
	if network == "tcp" {
		packed, receive = append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...), readFramed
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c, err := r.Dial(ctx, network, server)
	if err != nil {
		return answer, err
	}
	context.AfterFunc(ctx, func() { _ = c.Close() })
	for _, err = c.Write(packed); err == nil; {
		if packed, err = receive(c); err == nil {
			if answer, ok := answerTo(query, packed); ok {
				return answer, nil
			}
		}
	}
	if ctx.Err() != nil {
		err = fmt.Errorf("no answer in %v", timeout)
	}
	return answer, err
}

// answerTo rejects what is malformed or meant for another query (RFC 5452,
// 9.1). A truncated message may end anywhere after its question.
func answerTo(query dnsmessage.Message, packed []byte) (answer dnsmessage.Message, ok bool) {
	var parser dnsmessage.Parser
	header, err := parser.Start(packed)
	if err != nil || !header.Response || header.ID != query.ID {
		return answer, false
	}
	questions, err := parser.AllQuestions()
	if err == nil && len(questions) == 0 && header.RCode != dnsmessage.RCodeSuccess && header.RCode != dnsmessage.RCodeNameError {
		return dnsmessage.Message{Header: header}, true // Some servers refuse without repeating the question.
	}
	if err != nil || len(questions) != 1 {
		return answer, false
	}
	asked, echoed := query.Questions[0], questions[0]
	if echoed.Type != asked.Type || echoed.Class != asked.Class || !strings.EqualFold(echoed.Name.String(), asked.Name.String()) {
		return answer, false
	}
	answer.Header = header
	answer.Answers, err = parser.AllAnswers()
	return answer, err == nil || header.Truncated
}

func readDatagram(r io.Reader) ([]byte, error) {
	message := make([]byte, maxDatagram)
	n, err := r.Read(message)
	return message[:n], err
}

// readFramed reads a message that follows its length (RFC 1035, 4.2.2).
func readFramed(r io.Reader) ([]byte, error) {
	var length uint16
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	message := make([]byte, length)
	_, err := io.ReadFull(r, message)
	return message, err
}
