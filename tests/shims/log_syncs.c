/* Logs each rename, and whether each fsync is of a file or a folder. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

int rename(const char *from, const char *to) {
    fprintf(stderr, "call rename %s\n", to);
    return renameat(AT_FDCWD, from, AT_FDCWD, to);
}

int fsync(int file) {
    struct stat status;
    fstat(file, &status);
    fprintf(stderr, "call fsync %s\n", S_ISDIR(status.st_mode) ? "folder" : "file");
    return 0;
}
