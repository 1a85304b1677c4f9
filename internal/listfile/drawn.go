package listfile

import (
	"bytes"
	"encoding/csv"
	"regexp"
	"slices"
	"strings"
)

// Database clients and Markdown draw a table, with a rule below its heading. Such a file is turned
// into CSV line by line, so that its lines keep their numbers.

var (
	rule = regexp.MustCompile(`^[\s|+:=\x{2500}-\x{257F}-]*[=─═━-]{2}[\s|+:=\x{2500}-\x{257F}-]*$`)
	// trimmings are a client's counts, timings and prompts.
	trimmings = regexp.MustCompile(`^\s*(\(\d+ (rows?( affected)?|Zeilen?|lignes?|filas?)\)|\d+ rows? (in set|selected).*|Time: [\d.]+ ms.*|[\w@-]+=[#>].*|(mysql|sqlite)>.*|MariaDB \[.*)\s*$`)
	expanded  = regexp.MustCompile(`(?m)^(-\[ RECORD \d+ \]|\*{5,} \d+\. row \*{5})`)

	bars = strings.NewReplacer("│", "|", "┃", "|", "║", "|", "┆", "|")
	// An id may hold a bar, as Auth0's do, but not one with space around it.
	spacedBar = regexp.MustCompile(`(^|\s)\|(\s|$)`)
	bareBar   = regexp.MustCompile(`\|`)
	dashes    = regexp.MustCompile(`-+`)
)

// A drawing says how to take a drawn table's lines apart.
type drawing struct {
	// heading is the index of its line.
	heading int
	// Columns are parted by a bar, or else start where the rule's runs of dashes do.
	bar    *regexp.Regexp
	starts []int
}

// findDrawing returns nil for a file that is not drawn.
func findDrawing(lines []string) *drawing {
	for i := 1; i < len(lines); i++ {
		heading := bars.Replace(lines[i-1])
		if !rule.MatchString(lines[i]) || rule.MatchString(heading) || trimmings.MatchString(heading) || !isFilled(heading) {
			continue
		}
		d := &drawing{heading: i - 1}
		switch runs := dashes.FindAllStringIndex(lines[i], -1); {
		case spacedBar.MatchString(heading):
			d.bar = spacedBar
		case strings.Contains(heading, "|"):
			d.bar = bareBar
		case len(runs) > 1:
			for _, run := range runs[1:] {
				d.starts = append(d.starts, run[0])
			}
		case strings.ContainsAny(heading, ",;\t"):
			return nil
		}
		return d
	}
	return nil
}

func (d *drawing) toCSV(line []byte) []byte {
	if rule.Match(line) || trimmings.Match(line) || !isFilled(string(line)) {
		return nil
	}
	var cells []string
	if text := bars.Replace(string(line)); d.bar != nil {
		// Doubling the spaces lets the two bars of an empty cell each have their own.
		cells = d.bar.Split(strings.ReplaceAll(text, "| |", "|  |"), -1)
	} else {
		rest := []rune(text)
		for _, start := range slices.Backward(d.starts) {
			start = min(start, len(rest))
			cells, rest = slices.Insert(cells, 0, string(rest[start:])), rest[:start]
		}
		cells = slices.Insert(cells, 0, string(rest))
	}
	if d.bar != nil && strings.HasPrefix(bars.Replace(string(line)), "|") {
		cells = cells[1:]
	}
	for i, cell := range cells {
		cells[i] = strings.ReplaceAll(strings.TrimSpace(cell), `\|`, "|")
	}
	for len(cells) > 1 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	var out bytes.Buffer
	_ = csv.NewWriter(&out).WriteAll([][]string{cells}) // A buffer takes anything.
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}
