package gateway

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

const sampleEvents = "data: Your order is on its way.\n\n" +
	"data: Write to ada@example.com with any questions.\n\n" +
	"data: We charged the card 4111 1111 1111 1111.\n\n"

// Echo is the built-in backend. It describes the request that it got, or at /stream sends the
// request's body back piece by piece.
func Echo(w http.ResponseWriter, r *http.Request) {
	body, err := readWhole(r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
	} else if r.URL.Path == "/stream" {
		echoInPieces(w, r, body)
	} else {
		echoAsJSON(w, r, body)
	}
}

func echoAsJSON(w http.ResponseWriter, r *http.Request, body []byte) {
	seen := struct {
		Method  string            `json:"method"`
		Host    string            `json:"host"`
		Path    string            `json:"path"`
		Headers map[string]string `json:"headers"`
		Body    string            `json:"body"`
	}{r.Method, r.Host, r.URL.RequestURI(), map[string]string{}, string(body)}
	for name, values := range r.Header {
		seen.Headers[strings.ToLower(name)] = strings.Join(values, ", ")
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	encoder.Encode(seen)
	w.Header().Set("Content-Type", "application/json")
	// Without a length, a long answer would be chunked and so count as a stream.
	w.Header().Set("Content-Length", strconv.Itoa(text.Len()))
	w.Write([]byte(text.String()))
}

func echoInPieces(w http.ResponseWriter, r *http.Request, body []byte) {
	size, sizeErr := strconv.Atoi(cmp.Or(r.URL.Query().Get("size"), "8"))
	delay, delayErr := time.ParseDuration(cmp.Or(r.URL.Query().Get("delay"), "50ms"))
	if sizeErr != nil || size < 1 || delayErr != nil {
		http.Error(w, "size must be a number of bytes above 0, and delay a duration such as 50ms", http.StatusBadRequest)
		return
	}
	if len(body) == 0 {
		body = []byte(sampleEvents)
	}
	w.Header().Set("Content-Type", "text/event-stream")
	for piece := range slices.Chunk(body, size) {
		w.Write(piece)
		http.NewResponseController(w).Flush()
		select {
		case <-time.After(delay):
		case <-r.Context().Done():
			return
		}
	}
}
