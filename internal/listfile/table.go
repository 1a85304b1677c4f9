package listfile

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/revocation"
)

// headingWithin is how many lines may come before a heading.
const headingWithin = 10

func readTable(text *bufio.Reader, options Options, yield func(Item) bool) error {
	lines := firstLines(text)
	if expanded.MatchString(strings.Join(lines, "\n")) {
		return errors.New("this has a field to a line; turn the client's expanded display off")
	}
	var l *layout
	var err error
	if d := findDrawing(lines); d != nil {
		text = bufio.NewReaderSize(tidied(text, d.toCSV), maxLine+1)
		l, err = drawnLayout(firstLines(text), d.heading, options)
	} else {
		l, err = findLayout(lines, options)
	}
	if err != nil {
		return err
	}
	if l.heading == nil && options.Defaults.Kind == "" && slices.ContainsFunc(lines, isFilled) {
		return errNoKind
	}
	for range l.skip {
		if _, err := text.ReadSlice('\n'); err != nil {
			return err
		}
	}

	for _, note := range []string{l.ignoredNote(), l.namesNote(options)} {
		if note != "" && !yield(Item{ImportEntry: service.ImportEntry{Line: l.skip}, Note: note}) {
			return nil
		}
	}

	reader := newCSV(tidied(text, quoteFormulas), l.separator)
	for {
		var item Item
		cells, err := reader.Read()
		if parseErr, ok := errors.AsType[*csv.ParseError](err); ok {
			item = problem(l.skip+parseErr.StartLine, "a quote is out of place, and the text up to line %d is left out", l.skip+parseErr.Line)
		} else if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		} else if line, _ := reader.FieldPos(0); l.isData(cells) {
			item = l.item(l.skip+line, cells, options)
			item.Size += len(strings.Join(cells, ""))
		} else {
			continue
		}
		if !yield(item) {
			return nil
		}
	}
}

func firstLines(text *bufio.Reader) []string {
	start, _ := text.Peek(64 << 10)
	lines := strings.SplitN(string(start), "\n", headingWithin+1)
	return lines[:min(len(lines), headingWithin)]
}

var textFormula = regexp.MustCompile(`(^|[,;\t|])=("[^"]*")`)

// quoteFormulas makes CSV of ="007", which exporters write to keep a spreadsheet from dropping zeros.
func quoteFormulas(line []byte) []byte {
	if !bytes.Contains(line, []byte(`="`)) || bytes.Contains(line, []byte(`=""`)) {
		return line
	}
	return textFormula.ReplaceAll(line, []byte("$1$2"))
}

// isData is false for an empty row, a comment, a database client's trimmings, and the heading again, as in joined files.
func (l *layout) isData(cells []string) bool {
	isHeading := l.heading != nil && slices.EqualFunc(cells, l.heading, func(a, b string) bool { return clean(a) == clean(b) })
	isTrimming := rule.MatchString(cells[0]) || (!paste.IsPlain(cells[0]) && trimmings.MatchString(cells[0]))
	return !isHeading && !isComment(cells[0]) && !isTrimming && slices.ContainsFunc(cells, isFilled)
}

func isFilled(cell string) bool {
	return clean(cell) != ""
}

func (l *layout) item(line int, cells []string, options Options) Item {
	cell := func(field string) string {
		if i, found := l.columns[field]; found && i < len(cells) {
			return clean(cells[i])
		}
		return ""
	}
	for field := range l.columns {
		if text := cell(field); !utf8.ValidString(text) || strings.ContainsAny(text, "\x00\ufffd") {
			return problem(line, notUTF8)
		}
	}
	switch value := cell("value"); {
	case l.heading != nil && len(cells) > len(l.heading) && slices.ContainsFunc(cells[len(l.heading):], isFilled):
		return problem(line, "the row has more cells than the heading; put a value that holds %q in quotes", l.separator)
	case l.heading == nil && options.Column == "" && slices.ContainsFunc(cells[1:], isFilled):
		return problem(line, "the row has several cells and the file has no heading; add one, or choose the values with --column NUMBER")
	case paste.HasToken(value): // The server finds the token, or says why not.
	case value == "NULL" || value == "(null)" || value == `\N`:
		return problem(line, "the value is %s, which is a database's word for none", value)
	case (strings.Contains(value, ".") || !paste.IsPlain(value)) && mangled.MatchString(value):
		return problem(line, "a spreadsheet seems to have changed the value %q; format the column as text, and fill it again", value)
	case strings.Contains(value, "\n"):
		return problem(line, "the value runs over several lines; a quote may be missing")
	case strings.ContainsFunc(value, paste.IsHidden):
		return problem(line, "the value %.64q has a control or invisible character; if it is meant, import it as JSON Lines", value)
	case !paste.IsPlain(value) && annotated.MatchString(value):
		return problem(line, `the value %.64q seems to have a comment or a bullet; a comment is a whole line that starts with "# "`, value)
	case line <= l.doubtful:
		return problem(line, `%.64q seems to be a heading; name it with --column, or if it is an id, put the heading "value" above it`, value)
	case l.oneWord && options.Column == "" && options.Defaults.Kind != revocation.Claim && strings.Contains(paste.ID(value), " "):
		return problem(line, `%.64q has several words; give one id to a line, or if it is one id, put the heading "value" above the list`, value)
	}
	if cell("metadata") != "" && !json.Valid([]byte(cell("metadata"))) {
		return problem(line, "metadata must be a JSON object")
	}

	request := service.Request{
		Kind: service.TypedKind(cell("kind")), Issuer: cell("issuer"), Value: service.Text(cell("value")), Claim: cell("claim"),
		Version: service.Text(strings.TrimSuffix(cell("version"), ".0")), Before: service.Text(cell("before")), Until: service.Text(cell("until")),
		Reason: word(cell("reason")),
	}
	if metadata := cell("metadata"); metadata != "" {
		request.Metadata = json.RawMessage(metadata)
	}
	if request.Reason != "" && !slices.Contains(config.Reasons, request.Reason) {
		request.Reason, request.Metadata = "", withNote(firstFilled(request.Metadata, options.Defaults.Metadata), cell("reason"))
	}
	return options.row(line, request)
}

func firstFilled(a, b json.RawMessage) json.RawMessage {
	if a != nil {
		return a
	}
	return b
}

// withNote keeps a reason that is in somebody's own words.
func withNote(metadata json.RawMessage, note string) json.RawMessage {
	members := map[string]any{}
	if metadata != nil && (json.Unmarshal(metadata, &members) != nil || members == nil) {
		return metadata // The server says what is wrong with it.
	}
	name := "note"
	if members[name] != nil {
		name = "reason"
	}
	members[name] = note
	joined, _ := json.Marshal(members) // It was decoded from JSON.
	return joined
}
