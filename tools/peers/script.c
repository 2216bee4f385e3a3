#include "script.h"

#include <err.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

unsigned long long sample_clock;

void event(const char *format, ...)
{
    va_list arguments;

    printf("%llu ", sample_clock / 8);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
    fflush(stdout);
}

bool command_is(const struct command *command, const char *name, int arguments)
{
    return command->count == arguments + 1 && !strcmp(command->word[0], name);
}

static struct command split(char *line)
{
    struct command command = { 0 };
    const int room = sizeof command.word / sizeof *command.word;

    for (char *word = strtok(line, " \t"); word && command.count < room; word = strtok(NULL, " \t"))
        command.word[command.count++] = word;
    return command;
}

bool read_commands(bool (*obey)(const struct command *))
{
    static char pending[4096];
    static size_t length;
    ssize_t got = read(STDIN_FILENO, pending + length, sizeof pending - length);

    if (got <= 0)
        return false;
    length += got;
    for (char *end; (end = memchr(pending, '\n', length));) {
        *end++ = '\0';
        struct command command = split(pending);
        if (command.count)
            event("%s", obey(&command) ? "OK" : "ERROR");
        length -= end - pending;
        memmove(pending, end, length);
    }
    return true;
}

int number(const char *text, int min, int max)
{
    char *end;
    long value = strtol(text, &end, strncmp(text, "0x", 2) ? 10 : 16);

    if (end == text || *end || value < min || value > max)
        errx(2, "\"%s\" is not a number from %d to %d", text, min, max);
    return value;
}
