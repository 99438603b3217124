"""Drawing with matplotlib, from frames and arrays. No global state is changed."""
