# Tests on Linux, builds the package there, and installs and tests it on Windows. This workflow has not been run yet.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    container:
      image: rust:1.95-bookworm
      # `vmmq live` is tested with TAP devices and network namespaces.
      options: --privileged
    env:
      # The public captures are kept beside the repository, not in it.
      VMMQ_NO_SHARED_CAPTURES: 1
    steps:
      - uses: actions/checkout@v6
      - run: rustup component add clippy rustfmt
      - run: bash .ci/run

  package:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v6
      - run: cargo xtask dist
      - uses: actions/upload-artifact@v4
        with:
          name: vmmq-windows
          path: target/vmmq-*-windows.zip
          if-no-files-found: error

  windows:
    needs: package
    strategy:
      fail-fast: false
      matrix:
        # Both images have test signing on, and the Hyper-V role.
        image: [windows-2022, windows-2025]
    runs-on: ${{ matrix.image }}
    timeout-minutes: 60
    defaults:
      run:
        shell: powershell
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: vmmq-windows

      - name: Unzip, and mark the files as downloaded
        run: |
          Expand-Archive -Path (Get-Item -Path vmmq-*-windows.zip).FullName -DestinationPath unzipped
          $folder = (Get-ChildItem -Path unzipped -Recurse -Filter Install-Vmmq.ps1).DirectoryName
          Move-Item -LiteralPath $folder -Destination package
          foreach ($file in Get-ChildItem -Path package -File) {
              Set-Content -LiteralPath $file.FullName -Stream Zone.Identifier -Value '[ZoneTransfer]', 'ZoneId=3'
          }
          $null = New-Item -ItemType Directory -Path results

      - name: Install
        id: install
        timeout-minutes: 10
        run: powershell -ExecutionPolicy Bypass -File .\package\Install-Vmmq.ps1 -TrustCertificate

      # After a failed install too, for the report.
      - name: Test
        if: ${{ !cancelled() }}
        timeout-minutes: 25
        run: |
          powershell -ExecutionPolicy Bypass -File .\package\Test-Vmmq.ps1 -TryFallbacks -Report results\report
          if ($LASTEXITCODE -in 2, 3) {
              "::warning::$(Get-Content -Path results\report\summary.txt -Tail 1)"
              exit 0
          }

      - name: Add the install log
        if: always()
        run: Copy-Item -LiteralPath "$env:windir\INF\setupapi.dev.log" -Destination results

      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: vmmq-report-${{ matrix.image }}
          path: results

      - name: Install a second pair from a path with spaces, brackets and a letter beyond ASCII
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        timeout-minutes: 10
        run: |
          # Windows PowerShell takes -File for a pattern first, and refuses a backward range such as [test-build].
          $folder = "$PWD\vmmq [test] $([char] 0x416)"
          $null = [System.IO.Directory]::CreateDirectory($folder)
          foreach ($file in Get-ChildItem -Path package -File) { $null = $file.CopyTo("$folder\$($file.Name)") }
          powershell -ExecutionPolicy Bypass -File "$folder\Install-Vmmq.ps1" -Cable 2

      - name: Add a device of which the scripts have no record
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        timeout-minutes: 10
        run: .\package\vmmq.exe device add --inf package\vmmqnic.inf

      - name: Remove, and check that nothing is left
        if: ${{ !cancelled() }}
        timeout-minutes: 10
        run: |
          powershell -ExecutionPolicy Bypass -File .\package\Remove-Vmmq.ps1
          if ($LASTEXITCODE -ne 0) { exit 1 }
          $left = @(
              .\package\vmmq.exe device list
              Get-WindowsDriver -Online | Where-Object { $_.OriginalFileName -like '*\vmmq*.inf' }
              Get-CimClass -Namespace root\wmi -ClassName Vmmq_Counters -ErrorAction SilentlyContinue
              Get-ChildItem -Path Cert:\LocalMachine\Root, Cert:\LocalMachine\TrustedPublisher |
                  Where-Object { $_.Subject -like '*VMMQ test signing*' }
              Get-Item -Path HKLM:\SOFTWARE\VmmqChanges -ErrorAction SilentlyContinue
          )
          if ($left.Count -gt 0) { throw "Left behind: $($left | Out-String)" }
