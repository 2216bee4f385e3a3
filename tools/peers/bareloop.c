/* The least that a program can do to move a gateway's datagrams: one read and one write for each.
 *
 *   bareloop HOST SECONDS < STREAMS
 *
 * A stream is a line of "own-port peer-port octets milliseconds". Each datagram starts with an RTP
 * header, so that a relay takes it. The totals and the CPU time are printed as JSON.
 */
#include <arpa/inet.h>
#include <err.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>

enum { TICK_MS = 10, MAX_STREAMS = 8192, MAX_OCTETS = 4096 };

struct stream {
    int socket, octets, ticks;
    struct sockaddr_in peer;
};

struct header {
    uint8_t version, type;
    uint16_t sequence;
    uint32_t timestamp, ssrc;
};

static struct stream streams[MAX_STREAMS];

static struct sockaddr_in address(const char *host, int port)
{
    struct sockaddr_in made = {.sin_family = AF_INET, .sin_port = htons(port)};
    if (inet_pton(AF_INET, host, &made.sin_addr) != 1 || ntohl(made.sin_addr.s_addr) >> 24 != 127)
        errx(2, "%s is not a loopback address", host);
    return made;
}

static int open_streams(const char *host)
{
    int count = 0, own, peer, octets, ms;

    while (scanf("%d %d %d %d", &own, &peer, &octets, &ms) == 4) {
        if (count == MAX_STREAMS || octets < (int)sizeof(struct header) || octets > MAX_OCTETS || ms < TICK_MS)
            errx(2, "stream %d is out of range", count + 1);
        struct sockaddr_in local = address(host, own);
        int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);
        if (fd < 0 || bind(fd, (struct sockaddr *)&local, sizeof local) < 0)
            err(1, "port %d", own);
        streams[count++] = (struct stream){fd, octets, ms / TICK_MS, address(host, peer)};
    }
    return count;
}

static double seconds_on(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    static union { struct header header; uint8_t octets[MAX_OCTETS]; } in, out;
    long sent = 0, received = 0;
    struct timespec due;

    if (argc != 3)
        errx(2, "usage: bareloop HOST SECONDS < STREAMS");
    int count = open_streams(argv[1]), ticks = atoi(argv[2]) * 1000 / TICK_MS;
    double cpu = seconds_on(CLOCK_PROCESS_CPUTIME_ID), began = seconds_on(CLOCK_MONOTONIC);

    clock_gettime(CLOCK_MONOTONIC, &due);
    for (int tick = 0; tick < ticks; tick++) {
        for (int n = 0; n < count; n++) {
            struct stream *stream = &streams[n];
            struct sockaddr_in from;
            socklen_t length = sizeof from;
            int turn = tick / stream->ticks;

            if ((tick + n) % stream->ticks)
                continue;
            received += recvfrom(stream->socket, &in, sizeof in, 0, (struct sockaddr *)&from, &length) > 0;
            out.header = (struct header){0x80, 0, htons(turn), htonl(turn * 160), htonl(n + 1)};
            sent += sendto(stream->socket, &out, stream->octets, 0, (struct sockaddr *)&stream->peer, sizeof from) > 0;
        }
        due.tv_nsec += TICK_MS * 1000000L;
        due.tv_sec += due.tv_nsec / 1000000000L;
        due.tv_nsec %= 1000000000L;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
    }
    printf("{\"sent\": %ld, \"received\": %ld, \"cpu_seconds\": %.3f, \"seconds\": %.3f}\n", sent, received,
           seconds_on(CLOCK_PROCESS_CPUTIME_ID) - cpu, seconds_on(CLOCK_MONOTONIC) - began);
    return 0;
}
