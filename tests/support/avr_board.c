/* An ATmega328P under simavr:  avr_board FIRMWARE.elf SPEED [QUEUED TAKEN]
 *
 * Standard input is the voltage on A0: 16-bit millivolts, one for each 250 cycles. The chip runs
 * until it ends, at most SPEED times faster than real time. The UART goes to standard output, and
 * a line of JSON with what was seen of the chip goes to standard error.
 * The voltage follows the cycle count, so a late or missed sample reads the wrong light.
 * QUEUED and TAKEN are the addresses of the receiver's counters: it is busy while they differ.
 *
 * simavr 1.6 has no auto trigger, and starts a conversion at once. So the start of a conversion is
 * modelled here, after "Prescaling and Conversion Timing" in the chip's datasheet. */
#include <avr_adc.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { CLOCK_HZ = 16000000, SUPPLY_MV = 5000, CYCLES_PER_VOLTAGE = 250, VOLTAGES_PER_PAUSE = 64 };
enum { UCSR0A = 0xC0, UBRR0L = 0xC4, DOUBLE_SPEED = 2 };
enum { ADCSRA = 0x7A, ADEN_AND_ADATE = 0xA0, ADCSRB = 0x7B, ON_TIMER1_COMPB = 5, TIMER1_COMPB = 12 };
enum { CYCLES_PER_ADC_CLOCK = 128, CONVERSION_CYCLES = 13 * CYCLES_PER_ADC_CLOCK };

/* Something that recurs, and the cycles between its times. */
typedef struct {
    unsigned long long count, first, last, shortest, longest;
} series;

static avr_t *avr;
static avr_irq_t *pin_a0;
static uint16_t millivolts, held_millivolts;
static avr_cycle_count_t converting_until;
static series conversions, edges;
static unsigned long long cycles_busy, sleeps;
static long queued_at, taken_at;
static uint16_t lowest_stack;

static void record(series *s, avr_cycle_count_t cycle)
{
    unsigned long long gap = cycle - s->last;
    if (s->count == 0)
        s->first = cycle;
    else {
        s->shortest = s->count == 1 || gap < s->shortest ? gap : s->shortest;
        s->longest = gap > s->longest ? gap : s->longest;
    }
    s->last = cycle;
    s->count++;
}

static void report(const char *name, const series *s)
{
    fprintf(stderr, "\"%s\": {\"count\": %llu, ", name, s->count);
    fprintf(stderr, "\"cycles\": %llu, ", s->last - s->first);
    fprintf(stderr, "\"shortest\": %llu, \"longest\": %llu}, ", s->shortest, s->longest);
}

static avr_cycle_count_t on_conversion_done(avr_t *chip, avr_cycle_count_t when, void *unused)
{
    avr_raise_irq(pin_a0, held_millivolts);
    return 0;
}

static void start_conversion(avr_cycle_count_t cycle)
{
    if (avr->cycle < converting_until)
        return;
    held_millivolts = millivolts;
    converting_until = cycle + CONVERSION_CYCLES;
    avr_cycle_timer_register(avr, CONVERSION_CYCLES - 1, on_conversion_done, NULL);
    /* The one that warms up the ADC is no sample. */
    static int started;
    if (started++)
        record(&conversions, cycle);
}

/* A start by software waits for the next edge of the ADC's clock. */
static void on_software_start(avr_irq_t *irq, uint32_t value, void *unused)
{
    start_conversion((avr->cycle / CYCLES_PER_ADC_CLOCK + 1) * CYCLES_PER_ADC_CLOCK);
}

/* A trigger restarts that clock. */
static void on_timer_flag(avr_irq_t *irq, uint32_t raised, void *unused)
{
    int armed = (avr->data[ADCSRA] & ADEN_AND_ADATE) == ADEN_AND_ADATE;
    if (raised && armed && avr->data[ADCSRB] == ON_TIMER1_COMPB)
        start_conversion(avr->cycle);
}

static void on_edge(avr_irq_t *irq, uint32_t value, void *unused)
{
    static uint32_t level;
    if ((value & 1) != level)
        record(&edges, avr->cycle);
    level = value & 1;
}

static void on_uart_byte(avr_irq_t *irq, uint32_t value, void *unused)
{
    uint8_t byte = value;
    if (write(STDOUT_FILENO, &byte, 1) != 1)
        exit(1);
}

static void on_sleep(avr_t *chip, avr_cycle_count_t cycles)
{
    sleeps++;
}

static void say_nothing(avr_t *chip, const int level, const char *format, va_list arguments)
{
}

static void watch(uint32_t part, int signal, avr_irq_notify_t callback)
{
    avr_irq_register_notify(avr_io_getirq(avr, part, signal), callback, NULL);
}

static void power_up(const char *path)
{
    static elf_firmware_t firmware;
    /* simavr prints as it loads, and standard output is the UART's alone. */
    avr_global_logger_set(say_nothing);
    avr = avr_make_mcu_by_name("atmega328p");
    if (!avr || elf_read_firmware(path, &firmware) != 0)
        exit(1);
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = CLOCK_HZ;
    avr->vcc = avr->avcc = SUPPLY_MV;
    avr->sleep = on_sleep;
    lowest_stack = avr->ramend;

    uint32_t no_flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    pin_a0 = avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0);
    watch(AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER, on_software_start);
    avr_irq_t *timer_flag = avr_get_interrupt_irq(avr, TIMER1_COMPB) + AVR_INT_IRQ_PENDING;
    avr_irq_register_notify(timer_flag, on_timer_flag, NULL);
    watch(AVR_IOCTL_IOPORT_GETIRQ('B'), 1, on_edge);
    watch(AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT, on_uart_byte);
}

static void run_until(avr_cycle_count_t cycle)
{
    while (avr->cycle < cycle) {
        avr_cycle_count_t before = avr->cycle;
        int state = avr_run(avr);
        if (avr->interrupts.running_ptr || avr->data[queued_at] != avr->data[taken_at])
            cycles_busy += avr->cycle - before;
        if (state == cpu_Done || state == cpu_Crashed)
            exit(1);
        /* The stack pointer is moved a byte at a time, with interrupts off. */
        uint16_t stack = avr->data[R_SPL] | avr->data[R_SPH] << 8;
        if (avr->sreg[S_I] && stack < lowest_stack)
            lowest_stack = stack;
    }
}

static double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    power_up(argv[1]);
    if (argc > 4) {
        queued_at = atol(argv[3]);
        taken_at = atol(argv[4]);
    }
    double speed = atof(argv[2]), start_s = now_s();
    for (unsigned long long n = 1; fread(&millivolts, sizeof millivolts, 1, stdin) == 1; n++) {
        run_until(n * CYCLES_PER_VOLTAGE);
        while (n % VOLTAGES_PER_PAUSE == 0 && (now_s() - start_s) * speed * CLOCK_HZ < avr->cycle)
            usleep(500);
    }

    int cycles_per_bit = (avr->data[UCSR0A] & DOUBLE_SPEED ? 8 : 16) * (avr->data[UBRR0L] + 1);
    fprintf(stderr, "{");
    report("conversions", &conversions);
    report("edges", &edges);
    fprintf(stderr, "\"baud\": %d, ", CLOCK_HZ / cycles_per_bit);
    fprintf(stderr, "\"stack_bytes\": %d, ", avr->ramend - lowest_stack);
    fprintf(stderr, "\"sleeps\": %llu, ", sleeps);
    fprintf(stderr, "\"busy\": %f}\n", (double)cycles_busy / avr->cycle);
    return 0;
}
