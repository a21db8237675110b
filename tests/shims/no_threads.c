/* An MPI library that grants MPI_THREAD_SINGLE only. */
int MPI_Query_thread(int *provided) {
    *provided = 0;
    return 0;
}
