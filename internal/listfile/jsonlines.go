package listfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
)

// exportFormat is the version of the export file.
const exportFormat = 1

// An export is a header, a record to each line, and a trailer. The trailer shows that the
// file is whole.
type (
	header struct {
		Format        int                     `json:"rescind_export"`
		IssuerHistory *issuerhistory.Snapshot `json:"terms"`
	}
	trailer struct {
		Records *int `json:"end_of_export"`
	}
)

// Export writes the pages that next returns, until one has no successor.
func Export(w io.Writer, next func(cursor string) (*service.ExportPage, error)) error {
	records := 0
	buffered := bufio.NewWriter(w)
	encoder := json.NewEncoder(buffered) // Its first error stays with buffered.
	for cursor, more := "", true; more; more = cursor != "" {
		page, err := next(cursor)
		if err != nil {
			return err
		}
		if cursor == "" {
			_ = encoder.Encode(header{exportFormat, page.IssuerHistory})
		}
		for _, r := range page.Records {
			_ = encoder.Encode(r)
		}
		if err := buffered.Flush(); err != nil {
			return err
		}
		records, cursor = records+len(page.Records), page.Next
	}
	_ = encoder.Encode(trailer{&records})
	return buffered.Flush()
}

// jsonLine is any line: part of an export, or the body of a revocation.
type jsonLine struct {
	header
	trailer
	service.Request
	Revocations []record.Revocation `json:"revocations"`
	Lifted      int64               `json:"lifted"`
	Expires     int64               `json:"expires"`
}

func readJSONLines(text *bufio.Reader, options Options, yield func(Item) bool) error {
	inExport := false
	for number := 1; ; number++ {
		data, err := text.ReadSlice('\n')
		if errors.Is(err, io.EOF) {
			if inExport {
				yield(problem(number, "the export has no last line, so it was cut short; records may be missing"))
			}
			return nil
		} else if err != nil {
			return err
		}
		if data = bytes.TrimSpace(data); len(data) == 0 || (data[0] == '#' && isComment(string(data))) {
			continue
		}

		item := Item{ImportEntry: service.ImportEntry{Line: number}}
		switch line, err := decodeLine(data); {
		case err != nil && bytes.Contains(data, []byte(`"rescind_export"`)):
			return damagedHeader(number, err)
		case err != nil:
			item.Problem = err.Error()
		case line.Format > exportFormat:
			return fmt.Errorf("line %d: the export has format %d, and this release reads format %d; upgrade Rescind", number, line.Format, exportFormat)
		case line.Format != 0 && (line.IssuerHistory == nil || line.IssuerHistory.At.IsZero()):
			return damagedHeader(number, errors.New("it has no terms, or they have no time"))
		case line.IssuerHistory != nil:
			item.IssuerHistory, inExport = line.IssuerHistory, true
		case line.Records != nil:
			inExport = false
			continue
		case line.Expires != 0 || line.Revocations != nil || line.Lifted != 0:
			subject := record.Subject{Issuer: line.Issuer, Kind: line.Kind, Claim: line.Claim, Value: string(line.Value)}
			item.Record = &record.Record{Subject: subject, Revocations: line.Revocations, Lifted: line.Lifted, Expires: line.Expires}
		default:
			item = options.row(number, line.Request)
		}
		if item.Size += len(data); !yield(item) {
			return nil
		}
	}
}

// damagedHeader ends the file. Without their issuer history, records could expire before their tokens.
func damagedHeader(line int, cause error) error {
	return fmt.Errorf("line %d: the export's header is damaged (%w), and its records are not safe without it; export again", line, cause)
}

func decodeLine(data []byte) (*jsonLine, error) {
	if !utf8.Valid(data) {
		return nil, errors.New(notUTF8)
	}
	line := &jsonLine{}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(line)
	if line.Format > exportFormat {
		return line, nil
	}
	if _, isSyntax := errors.AsType[*json.SyntaxError](err); isSyntax || errors.Is(err, io.ErrUnexpectedEOF) || (err == nil && decoder.InputOffset() < int64(len(data))) {
		return nil, errors.New("the line is not one whole JSON object")
	}
	if typeErr, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return nil, fmt.Errorf("%q cannot be a JSON %s", typeErr.Field, strings.Fields(typeErr.Value)[0])
	}
	if _, isTime := errors.AsType[*time.ParseError](err); isTime || strings.HasPrefix(fmt.Sprint(err), "Time.UnmarshalJSON") {
		return nil, errors.New("a time is not in the form 2030-01-31T12:00:00Z")
	}
	if err != nil {
		return nil, errors.New(strings.TrimPrefix(err.Error(), "json: "))
	}
	return line, nil
}
