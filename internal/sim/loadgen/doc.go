// Package loadgen places synthetic calls, as a carrier would, and measures what
// comes back.
//
// [Dial] starts one call; [Run] places many and returns a [Report]. Each frame's
// payload names its call and its number and is otherwise a function of the two,
// so an echo is checked byte for byte and timed with nothing kept per frame.
// Frames are due on a fixed schedule and a round trip counts from when its frame
// was due, so a stall shows in every frame that it held up.
//
// With [CallOptions.Talk] a call expects no echo. It listens and speaks in turn, and
// times the bot's first sound and its replies.
package loadgen
