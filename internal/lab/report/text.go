package report

import (
	"fmt"
	"html"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

const (
	lineHeight vg.Length = 11
	// mostLines bounds a label. The page's list of runs has each name whole.
	mostLines = 4
)

func sans(size vg.Length) draw.TextStyle {
	return draw.TextStyle{
		Color: ink, Handler: plot.DefaultTextHandler,
		Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
	}
}

// textWidth allows a full em for each East Asian character or emoji. The font
// lacks them, so the browser takes them from another.
func textWidth(s draw.TextStyle, text string) vg.Length {
	const firstWide = 0x2e80
	var wide vg.Length
	narrow := strings.Map(func(r rune) rune {
		if r < firstWide {
			return r
		}
		wide += s.Font.Size
		return -1
	}, text)
	return s.Width(narrow) + wide
}

// wrap breaks text into lines that fit, at spaces where it can. It leaves out
// control characters, which XML forbids, and ends what is too long with an ellipsis.
func wrap(s draw.TextStyle, text string, width vg.Length, most int) (lines []string) {
	words := strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsGraphic(r) })
	for rest := []rune(strings.Join(words, " ")); len(rest) > 0; {
		n := 1
		for n < len(rest) && textWidth(s, string(rest[:n+1])) <= width {
			n++
		}
		if n < len(rest) && len(lines) == most-1 {
			return append(lines, string(rest[:max(n-2, 1)])+"…")
		}
		for space := n; n < len(rest) && space > 0; space-- {
			if rest[space] == ' ' {
				n = space
				break
			}
		}
		lines, rest = append(lines, string(rest[:n])), rest[n:]
		if slices.Index(rest, ' ') == 0 {
			rest = rest[1:]
		}
	}
	return lines
}

// drawLines writes lines downwards from a point at their top.
func drawLines(c *draw.Canvas, s draw.TextStyle, top vg.Point, lines []string) {
	align := vg.Length(s.XAlign)
	s.XAlign, s.YAlign = draw.XLeft, draw.YCenter
	for i, line := range lines {
		c.FillText(s, top.Sub(vg.Point{X: -align * textWidth(s, line), Y: linesHigh(i) + lineHeight/2 - 1}), line)
	}
}

func linesHigh(n int) vg.Length { return vg.Length(n) * lineHeight }

var textElement = regexp.MustCompile(`style="font-family:[^"]*font-size:([0-9.]+)px([^"]*)">([^<]*)</text>`)

// withAnyFont gives each text of an SVG the width that was laid out for it. The
// font is not embedded, and a wider one in its place would be clipped.
func withAnyFont(svg string) string {
	return textElement.ReplaceAllStringFunc(svg, func(element string) string {
		parts := textElement.FindStringSubmatch(element)
		size, _ := strconv.ParseFloat(parts[1], 64) // The pattern admits only what the canvas wrote as a number.
		return fmt.Sprintf(`style="font-family:Liberation Sans,Arial,Helvetica,sans-serif;font-size:%spx%s" textLength="%.1f" lengthAdjust="spacingAndGlyphs">%s</text>`,
			parts[1], parts[2], textWidth(sans(vg.Length(size)), html.UnescapeString(parts[3])), parts[3])
	})
}
