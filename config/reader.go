package config

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/rescind/rescind/shared/textfile"
)

const (
	// maxFileSize applies to the policy and to each file that it names.
	maxFileSize = 1 << 20
	// maxValues stops aliases from making a small file into a huge one.
	maxValues = 500_000
)

// A reader is the state of one load. It collects problems, so that reading goes on.
type reader struct {
	path     string
	files    fileSet
	values   int
	problems Problems
	warnings Problems
	cautions Problems
	// onAsk, if set, hears of every setting that is looked for. It holds the schema to the reader.
	onAsk func(mapping, name string)
}

// fileSet maps each file that a load read to a hash of what it found there.
type fileSet map[string][sha256.Size]byte

func (r *reader) readText(path string) (string, error) {
	data, err := readFile(path)
	r.files[path] = fingerprint(data, err)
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

// readFile leaves the path out of its errors.
func readFile(path string) ([]byte, error) {
	var data []byte
	file, err := os.Open(path)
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

// parse returns the top of the policy file.
func (r *reader) parse() (value, bool) {
	text, err := r.readText(r.path)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf(`%w; name the policy with --config, or write one with "rescind init"`, err)
	}
	if err != nil {
		r.failAt(err, "")
		return value{}, false
	}
	if at := fence.FindStringIndex(text); at != nil {
		r.fail(strings.Count(text[:at[0]], "\n")+1, "this is a Markdown fence, and not YAML; remove it, and any other")
		return value{}, false
	}
	var documents []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			r.failAt(err, text)
			return value{}, false
		}
		if line := oddSpaceIn(&document, text); line > 0 {
			r.fail(line, oddSpaceMessage)
			return value{}, false
		}
		if top := document.Content[0]; top.Tag != "!!null" {
			documents = append(documents, top)
		}
	}
	switch len(documents) {
	case 0:
		r.fail(0, "the file is empty; it needs at least issuers")
	case 1:
		return r.newValue(documents[0], "", documents[0].Line), true
	default:
		r.fail(documents[1].Line, "a second YAML document begins here; a policy is one document")
	}
	return value{}, false
}

var linePrefix = regexp.MustCompile(`^(?:yaml: )?(?:line (\d+): )?`)

// failAt reports an error that may start with a line number in the given text.
func (r *reader) failAt(err error, text string) {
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

func (r *reader) fail(line int, message string) {
	r.problems = append(r.problems, Problem{File: r.path, Line: line, Message: message})
}

var variable = regexp.MustCompile(`\$\$\{|\$\{[^}]*\}?`)

// expand replaces ${NAME} in a value that has been parsed, so that no variable can add
// YAML of its own. $${ stands for a plain ${.
func expand(text string) (string, error) {
	var errs []string
	expanded := variable.ReplaceAllStringFunc(text, func(match string) string {
		if match == "$${" {
			return "${"
		}
		name := variableName.FindStringSubmatch(match)
		if name == nil {
			errs = append(errs, "write a variable as ${NAME}, and a plain ${ as $${")
			return ""
		}
		found := os.Getenv(name[1])
		if found == "" {
			errs = append(errs, fmt.Sprintf("the environment variable %s is not set, or is empty", name[1]))
		}
		return found
	})
	if len(errs) > 0 {
		return "", errors.New(strings.Join(errs, "; "))
	}
	return expanded, nil
}

var variableName = regexp.MustCompile(`^\$\{([A-Za-z_]\w*)\}$`)
