// Package listfile reads and writes the files of "rescind import" and "rescind export":
// JSON Lines, CSV, and plain lists of ids.
package listfile

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/textfile"
)

// maxLine has room for the largest record.
const maxLine = 512 << 10

// Options say what a file's rows do not.
type Options struct {
	// Defaults fill the fields that a row leaves empty.
	Defaults service.Request
	// Column names the column of values, by its heading or by its number from 1.
	Column string
	// Zone is that of times which have none. If it is nil, they are refused.
	Zone *time.Location
}

// Item is one thing found in a file. Exactly one of IssuerHistory, Problem, Note, Record and Row is set.
type Item struct {
	service.ImportEntry
	// IssuerHistory opens an export.
	IssuerHistory *issuerhistory.Snapshot
	// Problem says why the line cannot be imported.
	Problem string
	// Note says what is passed over, though it may be meant to count.
	Note string
	// Size is about the bytes that the entry takes.
	Size int
}

func problem(line int, format string, args ...any) Item {
	return Item{ImportEntry: service.ImportEntry{Line: line}, Problem: fmt.Sprintf(format, args...)}
}

var (
	// jsonStart lets a few comments or a title come first.
	jsonStart = regexp.MustCompile(`^([^"\n]*\n|(#|//).*\n){0,10}\s*\{\s*"[^"]*"\s*:`)
	chatLine  = regexp.MustCompile(`^\[[\d/., -]*\d:\d\d`)
	fence     = regexp.MustCompile("^\\s*(```|~~~)+[\\w-]*\\s*$")
)

// isComment wants a space after the sign, because an id may start with one.
func isComment(line string) bool {
	return line == "#" || strings.HasPrefix(line, "# ")
}

// Read returns a file's items, telling its form from its content. An error ends the file.
func Read(file io.Reader, options Options) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		text := bufio.NewReaderSize(newText(file), maxLine+1)
		start, _ := text.Peek(4096)
		start = bytes.TrimSpace(start)
		read := readTable
		switch {
		case bytes.HasPrefix(start, []byte("PK\x03\x04")) || bytes.HasPrefix(start, []byte("\xD0\xCF\x11\xE0")):
			yield(Item{}, errors.New("this is a workbook or an archive; save the sheet as CSV"))
			return
		case bytes.HasPrefix(start, []byte("\x1f\x8b")):
			yield(Item{}, errors.New("this is compressed; unpack it first"))
			return
		case chatLine.Match(start):
			yield(Item{}, errors.New("this is a chat or a log, with a time on its lines; give the ids alone, one to a line"))
			return
		case bytes.HasPrefix(start, []byte("[")):
			yield(Item{}, errors.New("this is a JSON array; give one element to a line, as from: jq -c '.[]'"))
			return
		case jsonStart.Match(start):
			read = readJSONLines
		}
		if err := read(text, options, func(item Item) bool { return yield(item, nil) }); err != nil {
			yield(Item{}, err)
		}
	}
}

// text reads UTF-8 or UTF-16 as UTF-8, with "\n" after every line and no byte-order marks or Markdown fences.
// Bytes that are neither pass through, so that the lines which hold them can be named.
type text struct {
	lines   *bufio.Scanner
	line    int
	pending []byte
	err     error
	// tidy changes each line.
	tidy func([]byte) []byte
}

func newText(file io.Reader) *text {
	buffered := bufio.NewReader(file)
	start, _ := buffered.Peek(2)
	file = buffered
	switch textfile.UTF16Order(start) {
	case binary.LittleEndian:
		file = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder().Reader(file)
	case binary.BigEndian:
		file = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Reader(file)
	}
	return tidied(file, func(line []byte) []byte {
		// Joined files have a mark at the start of each, and DOS ends one with Ctrl-Z.
		if line = bytes.Trim(line, "\ufeff\x1a"); bytes.ContainsAny(line, "`~") && fence.Match(line) {
			return nil
		}
		return line
	})
}

func tidied(file io.Reader, tidy func([]byte) []byte) *text {
	lines := bufio.NewScanner(file)
	lines.Buffer(nil, maxLine)
	lines.Split(splitLines)
	return &text{lines: lines, tidy: tidy}
}

func (t *text) Read(p []byte) (int, error) {
	if len(t.pending) == 0 && t.err == nil {
		if t.line++; t.lines.Scan() {
			t.pending = append(bytes.Clone(t.tidy(t.lines.Bytes())), '\n')
		} else if t.err = cmp.Or(t.lines.Err(), io.EOF); errors.Is(t.err, bufio.ErrTooLong) {
			t.err = fmt.Errorf("line %d is longer than %d KiB", t.line, maxLine>>10)
		}
	}
	n := copy(p, t.pending)
	t.pending = t.pending[n:]
	return n, t.err
}

// splitLines ends a line at LF, CRLF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0 || (data[end] == '\r' && end+1 == len(data) && !atEOF):
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}
