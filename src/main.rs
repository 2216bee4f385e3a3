fn main() -> std::process::ExitCode {
    esgw::cli::main()
}
