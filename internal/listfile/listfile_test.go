package listfile

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/rescind/rescind/internal/service"
)

var bans = Options{Defaults: service.Request{Kind: "ban"}}

// read gives a file's values, problems and error in one line.
func read(file string, options Options) string {
	var found []string
	for item, err := range Read(strings.NewReader(file), options) {
		switch {
		case err != nil:
			found = append(found, err.Error())
		case item.Problem != "":
			found = append(found, fmt.Sprintf("%d: %s", item.Line, item.Problem))
		case item.Row != nil:
			found = append(found, string(item.Row.Value+item.Row.Until))
		case item.Record != nil:
			found = append(found, "record "+item.Record.Value)
		}
	}
	return strings.Join(found, " & ")
}

func TestEveryWayOfSavingAListGivesTheSameRows(t *testing.T) {
	for _, file := range []string{
		"007\nauth0|zoë\n",
		"\n 007\u00a0\n\n\u200bauth0|zoë",
		"# Leavers\n007;;\n;;\n\"auth0|zoë\";;\n",
		"```text\n007\n#\nauth0|zoë\n```\n",
		"```\n# Leavers\n" + `{"value":"007"}` + "\n" + `{"value": "auth0|zoë"}` + "\n```",
		"User ID\n=\"007\"\nauth0|zoë\n",
		"id,user_id,note\n1,007,\"two\nlines\"\n2,auth0|zoë\n",
		"Leavers;;\n;;\nnote;Value\na,b;'007\n;auth0|zoë\n",
		"sep=;\nsub;note\n007;\nauth0|zoë;\n",
		"note\tsub\n\t007\n\ufeffnote\tsub\n\tauth0|zoë\n\x1a",
		"note, user\nx, \"007\"\ny, auth0|zoë\n",
		"db=# select staff_no from leavers;\n staff_no  \n-----------\n 007\n auth0|zoë\n(2 rows)\n\ndb=# ",
		" name |    id     | note \n------+-----------+------\n a, b | 007       | \n      | auth0|zoë | c\n(2 rows)\n",
		"+-----------+------+\n| user_id   | name |\n+-----------+------+\n| 007       | NULL |\n| auth0|zoë | b    |\n+-----------+------+\n2 rows in set (0.00 sec)\n",
		"sqlite> select;\n┌──────┬───────────┐\n│ name │ id        │\n├──────┼───────────┤\n│ a    │ 007       │\n│ b    │ auth0|zoë │\n└──────┴───────────┘\n",
		"name    id\n------  ---------\nAl Bé   007\nb       auth0|zoë\n\n(2 rows affected)\n",
		"| Name | ID |\n|:--|---|\n| | 007 |\n| b | auth0\\|zoë |\n",
		"007\nauth0|zoë\n(2 rows)\n",
		"Email,ID,Reason\na@example.com,007,\"Left, in May\"\nb@example.com,auth0|zoë,Security incident\n",
		`{"value":"007"}` + "\n\n" + `{"kind": "ban", "value": "auth0|zoë"}`,
	} {
		crlf := strings.ReplaceAll(file, "\n", "\r\n")
		little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
		big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(file)
		for _, saved := range []string{file, "\ufeff" + crlf, strings.ReplaceAll(file, "\n", "\r"), little, big} {
			if got := read(saved, bans); got != "007 & auth0|zoë" {
				t.Errorf("%q: got %s", saved, got)
			}
		}
	}
}

func TestWhatCannotBeReadIsNamed(t *testing.T) {
	const header = `{"rescind_export":1,"terms":{"at":"2030-01-01T00:00:00Z"}}` + "\n"
	for file, want := range map[string]string{
		"a\nzo\xeb\nb\n":                "a & 2: the text is not UTF-8",
		"a\n1.23457E+17\n":              "a & 2: a spreadsheet",
		"a\n42.0\n":                     "a & 2: a spreadsheet",
		"a\n\"1,234\"\n":                "a & 2: a spreadsheet",
		"a\nb,c\n":                      "a & 2: the row has several cells",
		"a\n\"b\nc\n":                   "a & 2: a quote is out of place, and the text up to line 3",
		"sub,note\na,b,c\n":             "2: the row has more cells",
		"sub,until\na,2030-01-31\n":     "2: the time \"2030-01-31\" has no zone",
		"sub,sub\na,b\n":                "line 1: two columns",
		"jti,note\na,b\n":               "line 1: none of the columns",
		"Employee ID\nalice\n":          `1: "Employee ID" seems to be a heading`,
		"employeeId\nalice\n":           `1: "employeeId" seems to be a heading`,
		"Mitarbeiter\n41\n42\n":         `1: "Mitarbeiter" seems to be a heading`,
		"Leavers\n\nStaff No\n41\n42\n": `1: "Leavers" seems to be a heading; name it with --column, or if it is an id, put the heading "value" above it & 3: "Staff No"`,
		"a\n#leavers\n":                 `a & 2: the value "#leavers" seems to have a comment`,
		"a\nalice # left\n":             `a & 2: the value "alice # left" seems to have a comment`,
		"a\n- bob\n":                    `a & 2: the value "- bob" seems to have a comment or a bullet`,
		"a\n1. bob\n":                   `a & 2: the value "1. bob" seems to have a comment or a bullet`,
		"a1\nplease ban these\n":        `a1 & 2: "please ban these" has several words`,
		"id\n--\nNULL\n":                "3: the value is NULL",
		"Name,Email,Department\nA,a@example.com,B\n":  `line 1: the file has addresses and no ids; add --by email, or if your users' ids are addresses, --column "Email"`,
		"-[ RECORD 1 ]\nid | 7\n":                     "this has a field to a line",
		"[10:32] Ann: 41\n":                           "this is a chat or a log",
		"a\nb\x1b[2Jc\n":                              `a & 2: the value "b\x1b[2Jc" has a control`,
		"a\nb\u200bc\n":                               `a & 2: the value "b\u200bc" has a control`,
		"sub,Unntil\na,\n":                            `line 1: the column "Unntil" would be ignored; call it "until"`,
		"sub,Befroe\na,\n":                            `line 1: the column "Befroe" would be ignored; call it "before"`,
		"// Monday\n" + header:                        "1: the line is not one whole JSON object & 3: the export has no last line",
		`{"rescind_export":1,"terms":{"at":"today"}}`: "line 1: the export's header is damaged (a time is not in the form",
		`{"rescind_export":1,"terms":{"at":5}}`:       "line 1: the export's header is damaged (a time is not in the form",
		`{"rescind_export":1}`:                        "line 1: the export's header is damaged (it has no terms",
		"PK\x03\x04":                                  "this is a workbook",
		`[{"value":"a"}]`:                             "this is a JSON array",
		`{"vaule":"a"}` + "\n" + `{"value":`:          `1: unknown field "vaule" & 2: the line is not one whole JSON object`,
		header + `{"value":"a","expires":1}`:          "record a & 3: the export has no last line",
		`{"rescind_export":2,"news":true}`:            "line 1: the export has format 2",
		"a\n" + strings.Repeat("x", maxLine+1):        "a & line 2 is longer than 512 KiB",
	} {
		if got := read(file, bans); !strings.HasPrefix(got, want) {
			t.Errorf("%.40q: got %.100s, want %s", file, got, want)
		}
	}
}

func TestOptions(t *testing.T) {
	with := func(column string) Options {
		return Options{Defaults: bans.Defaults, Column: column, Zone: time.FixedZone("", 3600)}
	}
	for _, test := range []struct{ got, want string }{
		{read("alice\nuser\nbob\n", bans), "alice & user & bob"},
		{read("david\nsid\nana_b#EXT#@example.com\n", bans), "david & sid & ana_b#EXT#@example.com"},
		{read("alice\nbob2\ncarol3\n", bans), "alice & bob2 & carol3"},
		{read("ID,Email\n1,a@example.com\n", Options{Defaults: service.Request{Kind: "claim", Claim: "email"}}), "a@example.com"},
		{read("ID,E-mail\n1,a@example.com\n", Options{Defaults: service.Request{Kind: "user", By: "email"}}), "a@example.com"},
		{read("ID,Name\n1,a\n", Options{Defaults: service.Request{Kind: "claim", Claim: "tenant"}}), `line 1: none of the columns ["ID" "Name"] is known to hold the values; name it with --column`},
		{read("value\nEmployee ID\n", bans), "Employee ID"},
		{read("Employee ID\n41\n", with("Employee ID")), "41"},
		{read("sub,until,unit\na,,b\n", bans), "a"},
		{read("x;a\ny;b\n", with("2")), "a & b"},
		{read("Badge No,id,until\na,1,2030-01-31 12:00\n", with("badge no")), "a2030-01-31T12:00:00+01:00"},
		{read("id\na\n", with("badge")), `no column has the heading "badge"`},
	} {
		if test.got != test.want {
			t.Errorf("got %s, want %s", test.got, test.want)
		}
	}
}
