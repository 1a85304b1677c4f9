// Package yamlfile reads the YAML files that users write, strictly. It reports every problem with its line,
// and never quotes what may be a secret.
package yamlfile

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/rescind/rescind/shared/textfile"
)

const (
	// maxFileSize applies to the file itself, and to each file that it names.
	maxFileSize = 1 << 20
	// maxValues stops aliases from making a small file into a huge one.
	maxValues = 500_000
)

// A Reader is the state of one load. It collects problems, so that reading goes on.
type Reader struct {
	Path string
	// Kind names the file in messages, as in "policy". Needs says what the least one has, and IfAbsent how to get one.
	Kind, Needs, IfAbsent string
	// Folder, if set, has the files in place of the disk. Only the last part of a path counts then.
	Folder fs.FS
	// OnAsk, if set, hears of every setting that is looked for. It holds a schema to the reader.
	OnAsk func(mapping, name string)
	// AllowMissing takes a variable or a file that is not there for no problem; see Missing.
	AllowMissing bool
	// Confined is set for a file whose author is not trusted with the machine.
	Confined *Confinement
	// Files are those that were read or tried, even after an error.
	Files Files
	// Settings are set once Read has succeeded.
	Settings *Settings

	values                                                int
	problems, warnings, cautions, missing, missingSecrets Problems
}

// A Confinement keeps a file from the environment, and from files that are not its author's.
type Confinement struct {
	// CheckPath says why a setting may not name that file.
	CheckPath func(path string) error
	// ReadFile replaces the disk.
	ReadFile func(path string) ([]byte, error)
	// MaxValues replaces the usual limit.
	MaxValues int
}

func (r *Reader) maxValues() int {
	if r.Confined != nil {
		return r.Confined.MaxValues
	}
	return maxValues
}

// Read calls read with the top of the file, unless that is not YAML. Its error is a Problems, with all that is wrong.
func (r *Reader) Read(read func(top Value)) error {
	r.Files = Files{}
	top, ok := r.parse()
	if ok {
		read(top)
	}
	if len(r.problems) > 0 {
		return r.problems.sorted()
	}
	r.Settings = r.settingsIn(top.node, false)
	return nil
}

// Warnings returns what Warn and Caution have noted, and what Caution alone has.
func (r *Reader) Warnings() (all, cautions Problems) {
	return r.warnings.sorted(), r.cautions.sorted()
}

// Missing returns the settings that AllowMissing has left unchecked: plain ones, and then secrets and files.
func (r *Reader) Missing() (plain, secrets Problems) {
	return r.missing.sorted(), r.missingSecrets.sorted()
}

// Files maps each file that a load read to a hash of what it found there.
type Files map[string][sha256.Size]byte

// Reread returns what the same files hold now.
func (files Files) Reread(read func(path string) ([]byte, error)) Files {
	now := Files{}
	for path := range files {
		now[path] = fingerprint(read(path))
	}
	return now
}

// ReadText reads any file as Read does its own, however it was saved. Its errors leave the path out.
func (r *Reader) ReadText(path string) (string, error) {
	data, err := r.readFile(path)
	r.Files[path] = fingerprint(data, err)
	if err != nil {
		return "", err
	}
	return textfile.Decode(data)
}

func fingerprint(data []byte, err error) [sha256.Size]byte {
	if err != nil {
		return sha256.Sum256([]byte("\x00" + err.Error()))
	}
	return sha256.Sum256(data)
}

func (r *Reader) readFile(path string) ([]byte, error) {
	switch {
	case r.Confined != nil:
		return r.Confined.ReadFile(path)
	case r.Folder != nil:
		return ReadOpened(r.Folder.Open(filepath.Base(path)))
	}
	return ReadFile(path)
}

// ReadFile reads one from the disk.
func ReadFile(path string) ([]byte, error) {
	return ReadOpened(os.Open(path))
}

// ReadOpened takes the results of opening a file. It reads up to the limit for files, and its errors leave the path out.
func ReadOpened(file fs.File, err error) ([]byte, error) {
	var data []byte
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(file, maxFileSize+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err
	}
	if len(data) > maxFileSize {
		return nil, errors.New("the file is larger than 1 MiB")
	}
	return data, err
}

// parse returns the top of the file.
func (r *Reader) parse() (Value, bool) {
	text, err := r.ReadText(r.Path)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w; %s", err, r.IfAbsent)
	}
	if err != nil {
		r.failAt(err, "")
		return Value{}, false
	}
	if at := fence.FindStringIndex(text); at != nil {
		r.fail(strings.Count(text[:at[0]], "\n")+1, "this is a Markdown fence, and not YAML; remove it, and any other")
		return Value{}, false
	}
	var documents []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			r.failAt(err, text)
			return Value{}, false
		}
		if line := oddSpaceIn(&document, text); line > 0 {
			r.fail(line, oddSpaceMessage)
			return Value{}, false
		}
		if top := document.Content[0]; top.Tag != "!!null" {
			documents = append(documents, top)
		}
	}
	switch len(documents) {
	case 0:
		r.fail(0, "the file is empty; it needs at least "+r.Needs)
	case 1:
		return Value{reader: r}.inner(documents[0], "", documents[0].Line), true
	default:
		r.fail(documents[1].Line, "a second YAML document begins here; a "+r.Kind+" is one document")
	}
	return Value{}, false
}

var linePrefix = regexp.MustCompile(`^(?:yaml: )?(?:line (\d+): )?`)

// failAt reports an error that may start with a line number in the given text.
func (r *Reader) failAt(err error, text string) {
	match := linePrefix.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(match[1])
	message := err.Error()[len(match[0]):]

	// The parser quotes an anchor's name, which may be a secret.
	if name, _, found := strings.Cut(strings.TrimPrefix(message, "unknown anchor '"), "' referenced"); found {
		before, _, _ := strings.Cut(text, "*"+name)
		r.fail(strings.Count(before, "\n")+1, "a value starts with *, which YAML reads as an alias, and no anchor has that name; put it in quotes")
		return
	}
	// The parser takes an odd space for text, and stumbles somewhere else.
	for i, content := range strings.Split(text, "\n") {
		if strings.ContainsFunc(quotedOrComment.ReplaceAllString(content, ""), isOddSpace) {
			r.fail(i+1, oddSpaceMessage)
			return
		}
	}
	// The parser names the line where the broken block starts, and seldom the cause.
	for i, content := range strings.Split(text, "\n") {
		if i+1 < line || strings.HasPrefix(strings.TrimSpace(content), "#") {
			continue
		}
		if indent := content[:len(content)-len(strings.TrimLeft(content, " \t"))]; strings.Contains(indent, "\t") {
			r.fail(i+1, "this line is indented with a tab; YAML needs plain spaces")
			return
		}
		if bareVariable.MatchString(content) {
			r.fail(i+1, `inside { } or [ ], a variable needs quotes: "${NAME}"`)
			return
		}
	}
	r.fail(line, message)
}

var (
	bareVariable    = regexp.MustCompile(`^[^#"']*[^$#"'][{\[][^#"']*\$\{`)
	fence           = regexp.MustCompile("(?m)^(```|~~~)")
	quotedOrComment = regexp.MustCompile(`"[^"]*"|'[^']*'|(^|\s)#.*`)
)

const oddSpaceMessage = "this line has a no-break or invisible space, as text from a web page may; YAML needs plain spaces"

func isOddSpace(r rune) bool {
	return (r != ' ' && unicode.Is(unicode.Zs, r)) || r == '\u200b' || r == '\ufeff'
}

// oddSpaceIn returns the first line with an odd space outside quotes, or 0. It would
// silently become part of a name or a value.
func oddSpaceIn(node *yaml.Node, text string) int {
	if node.Kind == yaml.ScalarNode && node.Style == 0 && strings.ContainsFunc(node.Value, isOddSpace) {
		for i, content := range strings.Split(text, "\n") {
			if i+1 >= node.Line && strings.ContainsFunc(content, isOddSpace) {
				return i + 1
			}
		}
	}
	for _, child := range node.Content {
		if line := oddSpaceIn(child, text); line > 0 {
			return line
		}
	}
	return 0
}

func (r *Reader) fail(line int, message string) {
	r.problems = append(r.problems, Problem{File: r.Path, Line: line, Message: message})
}
