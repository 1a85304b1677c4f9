package starter

import (
	_ "embed" // For the template.
	"regexp"
	"strconv"
	"strings"
	"text/template"
)

//go:embed policy.yaml.tmpl
var policyText string

var policyTemplate = template.Must(template.New("").Funcs(template.FuncMap{"text": yamlText, "word": yamlWord, "key": keyText, "query": queryLines}).Parse(policyText))

func (d *draft) policy() File {
	var text strings.Builder
	_ = policyTemplate.Execute(&text, d) // It only reads fields, and writes to memory.
	return File{Name: PolicyFile, Purpose: "the policy", content: text.String()}
}

// yamlText makes a value that the policy's reader takes for exactly this text. A token's
// claims are anyone's words: they must add no setting and read no variable.
func yamlText(text string) string {
	// Go's escapes are all YAML's too.
	return strconv.Quote(strings.ReplaceAll(text, "${", "$${"))
}

var plainWord = regexp.MustCompile(`^[a-z][a-z_]*$`)

// yamlWord is yamlText without the quotes where they are not needed.
func yamlWord(text string) string {
	if plainWord.MatchString(text) && text != "null" {
		return text
	}
	return yamlText(text)
}

// keyText is yamlText for a setting that gives keys, which may name secretVariable.
func keyText(s setting) string {
	if s == (setting{"secret", secretVariable}) {
		return strconv.Quote(s.Value)
	}
	return yamlText(s.Value)
}

// queryLines breaks a query in two, for a folded block.
func queryLines(query string) []string {
	query = strings.ReplaceAll(strings.Join(strings.Fields(query), " "), "${", "$${")
	return strings.Split(strings.Replace(query, " FROM ", "\nFROM ", 1), "\n")
}
