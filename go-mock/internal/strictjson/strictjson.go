// Package strictjson reads JSON files in which a misspelt key is an error.
package strictjson

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
)

// ReadFile decodes the file's one document into target.
func ReadFile(path string, target any) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	decoder := json.NewDecoder(file)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(target); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if _, err := decoder.Token(); err != io.EOF {
		return fmt.Errorf("%s: text follows the JSON document", path)
	}
	return nil
}
