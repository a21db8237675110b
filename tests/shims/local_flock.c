/* A file system whose locks always succeed, as between two nodes with Lustre's localflock. */
int flock(int file, int operation) { return 0; }
