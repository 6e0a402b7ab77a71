package httpwire

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
)

// Error is a refusal of our own, and the JSON that says why.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
	// Step is the one that failed, where the request takes several.
	Step string `json:"step,omitempty"`
}

// Errorf returns a refusal with the given status.
func Errorf(status int, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Message }

// Answer returns e in the form of a fleet's answer, for where it stands in for one.
func (e *Error) Answer() *Answer {
	body, _ := json.Marshal(e) // strings cannot fail
	return JSON(e.Status, string(body))
}

// WriteJSON answers with value. It fails, having written nothing, only if value cannot be encoded.
func WriteJSON[T any](w http.ResponseWriter, status int, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // the client has gone, and there is no one else to tell
	return nil
}

// ReadBody returns the whole body of r, or the refusal to answer with: 413 if it is
// longer than limit, 400 if it broke off.
func ReadBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, *Error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, Errorf(http.StatusRequestEntityTooLarge, "the body is over the limit of %d KiB", limit>>10)
	} else if err != nil {
		return nil, Errorf(http.StatusBadRequest, "the body broke off: %v", err)
	}
	return body, nil
}
